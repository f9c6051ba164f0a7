import { pair, percent, rate } from "../format";
import type { LoadResponse } from "../gen/monitor_pb";
import type { Topology } from "../gen/topology_pb";
import type { Conditions } from "../network";

interface Part {
  /** A name; of a virtual link, its number or anything else that tells it apart. */
  id: string;
  state?: string;
  /** It is at fault. */
  marked?: boolean;
}

/** A Scene is all that a map shows. A part that refers to one which is missing is left out. */
export interface Scene {
  routers: (Part & { position: number[] })[];
  /** share, from 0 to 1, gives its width and colour. */
  links: (Part & { between: string[]; label: string; share: number })[];
  /** A node needs a router or a position. */
  nodes: (Part & { router: string; position?: number[] })[];
  virtualLinks: (Part & { between: string[]; label: string; over: string[] })[];
  sites: (Part & { at: string; label?: string })[];
  /** What the VPN does not use stays in full view. */
  undimmed?: boolean;
  /** A trace: from a site, through nodes and the routers between them, to a site if it got there. */
  trace?: { from: string; nodes: string[]; routers: string[]; to?: string };
}

export type Kind = "router" | "link" | "node" | "virtualLink" | "site";

export interface Picked {
  kind: Kind;
  id: string;
}

/** busiest gives the higher rate of each one's two directions. */
function busiest<T extends { rate: number }, K>(loads: T[] = [], key: (load: T) => K): Map<K, number> {
  const rates = new Map<K, number>();
  for (const load of loads) rates.set(key(load), Math.max(rates.get(key(load)) ?? 0, load.rate));
  return rates;
}

export function linkRates(load?: LoadResponse): Map<string, number> {
  return busiest(load?.links, (l) => l.link);
}

function usage(used: number | undefined, of: number): string {
  return used && used >= of / 100 ? `${percent(used / of)} of ${rate(of)}` : rate(of);
}

/** liveScene shows a running network, with the VPN that the topology has in full. */
export function liveScene({ routers, links, vpn }: Topology, conditions: Conditions, load?: LoadResponse): Scene {
  const [onLinks, onVirtual] = [linkRates(load), busiest(load?.virtualLinks, (l) => l.virtualLink)];
  const told = new Map(load?.virtualLinks.filter((l) => l.state !== "up").map((l) => [l.virtualLink, l.state]));
  const cut = (path: string[]): boolean => path.some((link) => conditions.links.get(link)?.state === "down");
  return {
    routers: routers.map((r) => ({ id: r.name, position: r.position, state: conditions.routers.get(r.name)?.state })),
    links: links.map((l) => {
      const [state, used] = [conditions.links.get(l.name)?.state, onLinks.get(l.name)];
      const share = (used ?? 0) / l.bandwidth;
      const label = state === "down" ? state : !vpn ? usage(used, l.bandwidth) : share >= 0.01 ? percent(share) : "";
      return { id: l.name, between: l.between, state, share, label };
    }),
    nodes: vpn?.nodes.map((n) => ({ id: n.name, router: n.router, position: n.position })) ?? [],
    virtualLinks: (vpn?.links ?? []).map((l) => {
      // A link's failure is known sooner than what it does to the virtual links on it.
      const paths = l.paths.length ? l.paths.map((one) => one.over) : [l.over];
      const working = paths.filter((one) => !cut(one));
      const spared = working.length ? "partial" : l.protected && !cut(l.backupOver) ? "backup" : "down";
      const state = working.length === paths.length ? (told.get(l.number) ?? "up") : spared;
      const over = state === "backup" ? l.backupOver : (working.length ? working : paths).flat();
      const used = onVirtual.get(l.number);
      const label = state === "down" || state === "drill" ? state : usage(used, l.bandwidth);
      return { id: String(l.number), between: l.between, state, label, over };
    }),
    sites: vpn?.sites.map((s) => ({ id: s.name, at: s.at })) ?? [],
  };
}

/** troubles puts into words what the map shows in red, for those who can't see it. */
export function troubles(scene: Scene): string[] {
  const words = (part: Part): string =>
    part.marked ? "is at fault" : /^(down|offline|failing)$/.test(part.state ?? "") ? `is ${part.state}` : "";
  return [
    ...scene.routers.map((r) => [`Router ${r.id}`, words(r)]),
    ...scene.links.map((l) => [`Link ${l.id}`, words(l)]),
    ...scene.virtualLinks.map((l) => [`Virtual link ${pair(l.between)}`, words(l)]),
  ]
    .filter(([, what]) => what)
    .map((sentence) => `${sentence.join(" ")}.`);
}
