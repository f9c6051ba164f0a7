import { rate } from "../format";
import type { Topology, TopologyLink } from "../gen/topology_pb";
import type { Scene } from "../map/scene";
import { type Design, linksOf, type Part, pathOf, routersOf } from "./model";
import { type Placed, within } from "./problems";
import { meaning } from "./yaml/data";
import type { File } from "./yaml/tree";

export function free({ reservable, reserved }: TopologyLink): string {
  return reserved < reservable ? `${rate(reservable - reserved)} free` : "full";
}

/** positions puts the routers that the controller has not placed yet in a ring under the others. */
function positions(routers: string[], known: Topology): Scene["routers"] {
  const placed = new Map(known.routers.map((r) => [r.name, r.position]));
  const unplaced = routers.filter((name) => !placed.has(name));
  const [radius, bottom] = [30 * unplaced.length, Math.max(0, ...known.routers.map((r) => r.position[1] ?? 0))];
  const middle = known.routers.reduce((sum, r) => sum + (r.position[0] ?? 0) / known.routers.length, 0);
  for (const [i, name] of unplaced.entries()) {
    const angle = (2 * Math.PI * i) / unplaced.length;
    placed.set(name, [middle - radius * Math.cos(angle), bottom + 100 + radius * (1 - Math.sin(angle))]);
  }
  return routers.map((id) => ({ id, position: placed.get(id) ?? [] }));
}

/** draftScene shows what the text says. Only positions, capacity and paths are from the last topology that was admitted. */
export function draftScene(file: File, design: Design | undefined, known: Topology, problems: Placed[]): Scene {
  const network = meaning(file);
  const [capacity, blamed] = [new Map(known.links.map((l) => [l.name, l])), new Set(problems.flatMap((p) => p.links))];
  const faulty = (kind: Part["kind"], id: string): boolean => within(file, pathOf(design?.name ?? "", { kind, id }), problems).length > 0;
  const admitted = known.vpn?.name === design?.name ? (known.vpn?.links ?? []) : [];
  // Parallel links without names are refused, and a map can't tell them apart either.
  const links = new Map(linksOf(network).map((l, i) => [l.name, { ...l, i }]));
  return {
    undimmed: true,
    routers: positions(routersOf(network), known).map((r) => ({ ...r, marked: within(file, ["routers", r.id], problems).length > 0 })),
    links: Array.from(links.values(), ({ name, between, i }) => {
      const link = capacity.get(name);
      const marked = blamed.has(name) || within(file, ["links", i], problems).length > 0;
      return { id: name, between, marked, label: link ? free(link) : "", share: link ? link.reserved / link.reservable : 0 };
    }),
    nodes: design?.nodes.map((n) => ({ id: n.name, router: n.router, marked: faulty("node", n.name) })) ?? [],
    virtualLinks: (design?.links ?? []).map(({ between, bandwidth }, i) => {
      const marked = faulty("virtualLink", String(i));
      const over = !marked && admitted[i]?.between.join() === between.join() ? (admitted[i]?.over ?? []) : [];
      return { id: String(i), between, label: bandwidth, over, marked };
    }),
    sites: design?.sites.map((s) => ({ id: s.name, at: s.at, marked: faulty("site", s.name) })) ?? [],
  };
}
