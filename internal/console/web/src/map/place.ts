import type { Position } from "cytoscape";
import type { Kind, Scene } from "./scene";

// Nodes float above their routers, and sites around those.
const lift = { x: 26, y: -62 };
const nodeGap = 74;
const siteReach = 68;
const siteGap = 60;

export function idOf(kind: Kind, id: string): string {
  return `${kind} ${id}`;
}

/** place gives the position of each router, node and site by its id. */
export function place(scene: Scene, spread: number): Map<string, Position> {
  const at = new Map<string, Position>();
  const point = ([x = 0, y = 0]: number[]): Position => ({ x: spread * x, y: spread * y });
  for (const r of scene.routers) at.set(idOf("router", r.id), point(r.position));

  const housed = new Map<string, number>();
  for (const n of scene.nodes) {
    const [router, nth] = [at.get(idOf("router", n.router)), housed.get(n.router) ?? 0];
    housed.set(n.router, nth + 1);
    if (router)
      at.set(idOf("node", n.id), { x: router.x + lift.x + (nth % 3) * nodeGap, y: router.y + lift.y - Math.floor(nth / 3) * nodeGap });
    else if (n.position?.length) at.set(idOf("node", n.id), point(n.position));
  }

  // Each node's sites share the widest gap between the lines that leave it.
  const [leaving, sites] = [new Map<string, string[]>(), new Map<string, string[]>()];
  const add = (to: Map<string, string[]>, key = "", value = ""): void => void (to.get(key)?.push(value) ?? to.set(key, [value]));
  for (const n of scene.nodes) add(leaving, n.id, idOf("router", n.router));
  for (const { between } of scene.virtualLinks) {
    add(leaving, between[0], idOf("node", between[1] ?? ""));
    add(leaving, between[1], idOf("node", between[0] ?? ""));
  }
  const neighbours = new Map<string, string[]>();
  for (const { between } of scene.links)
    for (const [i, end] of between.entries()) add(neighbours, end, idOf("router", between[1 - i] ?? ""));
  for (const n of scene.nodes) for (const id of neighbours.get(n.router) ?? []) add(leaving, n.id, id);
  for (const s of scene.sites) add(sites, s.at, s.id);
  for (const [node, names] of sites) {
    const here = at.get(idOf("node", node));
    if (!here) continue;
    const others = (leaving.get(node) ?? []).flatMap((id) => at.get(id) ?? []);
    const [start, width] = widestGap(others.map((p) => Math.atan2(p.y - here.y, p.x - here.x)));
    for (const [i, [reach, turn]] of fan(names.length, width).entries()) {
      const angle = start + width / 2 + turn;
      at.set(idOf("site", names[i] ?? ""), { x: here.x + reach * Math.cos(angle), y: here.y + reach * Math.sin(angle) });
    }
  }
  return at;
}

/** fan spreads sites over an angle, in as many arcs as keep them apart. Each gets a distance, and an angle from the middle. */
function fan(sites: number, width: number): [number, number][] {
  const step = (n: number): number => Math.min(width / (n + 1), 1.1);
  const all: [number, number][] = [];
  for (let reach = Math.max(siteReach, Math.min(siteGap / step(sites), 3 * siteReach)); all.length < sites; reach += siteGap) {
    const n = Math.min(sites - all.length, Math.max(1, Math.round((width * reach) / siteGap) - 1));
    for (let i = 0; i < n; i++) all.push([reach, (i - (n - 1) / 2) * step(n)]);
  }
  return all;
}

/** widestGap returns its first angle and its width. */
function widestGap(angles: number[]): [number, number] {
  const sorted = angles.length ? angles.toSorted((a, b) => a - b) : [Math.PI / 2];
  const gaps = sorted.map((angle, i): [number, number] => [angle, (sorted[i + 1] ?? (sorted[0] ?? 0) + 2 * Math.PI) - angle]);
  return gaps.reduce((a, b) => (b[1] > a[1] ? b : a));
}

const clearance = 40;
const bendStep = 50;

/** along gives a point of the curve that Cytoscape draws for a bend. */
function along(a: Position, b: Position, bend: number, t: number): Position {
  const [x, y] = [b.x - a.x, b.y - a.y];
  const aside = (2 * t * (1 - t) * bend) / (Math.hypot(x, y) || 1);
  return { x: a.x + t * x - aside * y, y: a.y + t * y + aside * x };
}

/** bends takes each virtual link round what it would seem to meet, and keeps parallel ones apart. */
export function bends(scene: Scene, at: Map<string, Position>): number[] {
  const labels = scene.links.flatMap(({ between }) => {
    const [a, b] = between.map((router) => at.get(idOf("router", router)));
    return a && b ? [along(a, b, 0, 0.5)] : [];
  });
  const all = [...at.values(), ...labels];
  const obstacles = all.length * scene.virtualLinks.length > 20_000 ? [] : all; // a crowd has no way round
  const taken = new Set<string>();
  return scene.virtualLinks.map(({ between: [from = "", to = ""] }) => {
    const [a, b] = [at.get(idOf("node", from)), at.get(idOf("node", to))];
    if (!a || !b) return 0;
    const near = obstacles.filter((p) => p !== a && p !== b);
    const lane = (bend: number): string => (from < to ? `${from} ${to} ${bend}` : `${to} ${from} ${-bend}`);
    const cost = (bend: number): number => {
      const curve = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8].map((t) => along(a, b, bend, t));
      const crowding = near.map((p) => Math.max(0, clearance - Math.min(...curve.map((c) => Math.hypot(c.x - p.x, c.y - p.y)))));
      return crowding.reduce((sum, one) => sum + one, Math.abs(bend) / 10);
    };
    const free: number[] = [];
    for (let n = 0; free.length < 5; n++) {
      const bend = bendStep * (n % 2 ? -(n + 1) / 2 : n / 2);
      if (!taken.has(lane(bend))) free.push(bend);
    }
    const best = free.reduce((x, y) => (cost(y) < cost(x) ? y : x));
    taken.add(lane(best));
    return best;
  });
}
