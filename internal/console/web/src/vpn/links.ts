import { pair, rate } from "../format";
import type { TopologyVirtualLink } from "../gen/topology_pb";

export interface NamedLink extends TopologyVirtualLink {
  /** Its place among parallel ones, from 1, as SetLink wants it; 0 if there are none. */
  index: number;
  name: string;
}

/** named tells parallel virtual links apart as the commands do, by their order in the file. */
export function named(links: TopologyVirtualLink[]): NamedLink[] {
  const ends = (l: TopologyVirtualLink): string => l.between.toSorted().join(" ");
  const counts = new Map<string, number>();
  const places = links.map((l) => counts.set(ends(l), (counts.get(ends(l)) ?? 0) + 1).get(ends(l)) ?? 0);
  return links.map((l, i) => {
    const index = counts.get(ends(l)) === 1 ? 0 : (places[i] ?? 0);
    return { ...l, index, name: pair(l.between) + (index ? ` (${index})` : "") };
  });
}

export function direction(between: readonly string[]): string {
  return between.join(" → ");
}

/** allPaths spells a virtual link's path or, if it is split, each with its bandwidth. */
export function allPaths(l: TopologyVirtualLink): string {
  return l.paths.map((one) => `${direction(one.path)} (${rate(one.bandwidth)})`).join(" + ") || direction(l.path);
}
