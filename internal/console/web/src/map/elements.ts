import type { ElementDefinition } from "cytoscape";
import { bends, idOf, place } from "./place";
import type { Kind, Picked, Scene } from "./scene";

export type Element = ElementDefinition & { data: { id: string }; classes: string };

function classes(...names: (string | false | undefined)[]): string {
  return names.filter(Boolean).join(" ");
}

/** steps gives each pair of neighbours on a way, in both orders. */
function steps(way: string[] = []): Set<string> {
  return new Set(way.slice(1).flatMap((to, i) => [`${way[i]} ${to}`, `${to} ${way[i]}`]));
}

/** elements lists a scene's points before the lines between them. spread stretches the distances, but not what is drawn. */
export function elements(scene: Scene, spread: number, picked?: Picked): Element[] {
  const [at, all, { trace }] = [place(scene, spread), [] as Element[], scene];
  const own = (kind: Kind, part: { id: string; state?: string; marked?: boolean }): string =>
    classes(
      kind,
      part.state && `is-${part.state.replace(" ", "-")}`,
      part.marked && "marked",
      picked?.kind === kind && picked.id === part.id && "picked",
    );
  const point = (kind: Kind, part: { id: string; label?: string }, more?: string | false): void => {
    const id = idOf(kind, part.id);
    const data = { id, kind, name: part.id, label: part.label ?? part.id };
    if (at.has(id)) all.push({ group: "nodes", data, position: at.get(id), classes: classes(own(kind, part), more) });
  };
  // An edge's ends can't change, so they are part of its id.
  const line = (id: string, source: string, target: string, style: string, data: object = {}): void => {
    if (at.has(source) && at.has(target))
      all.push({ group: "edges", data: { ...data, id: `${id} ${source} ${target}`, source, target }, classes: style });
  };

  const one = scene.virtualLinks.filter((l) => picked?.kind === "virtualLink" && picked.id === l.id);
  const carrying = new Set((one.length ? one : scene.virtualLinks).flatMap((l) => l.over));
  const [overlaid, busy] = [scene.nodes.length > 0 && !scene.undimmed, new Set(scene.nodes.map((n) => n.router))];
  for (const l of scene.links) if (carrying.has(l.id)) for (const router of l.between) busy.add(router);
  const [nodeSteps, routerSteps, tracedSites] = [steps(trace?.nodes), steps(trace?.routers), [trace?.from, trace?.to]];

  for (const r of scene.routers) point("router", r, overlaid && !busy.has(r.id) && "aside");
  for (const n of scene.nodes)
    point("node", { ...n, label: at.has(idOf("router", n.id)) && n.router === n.id ? "" : n.id }, trace?.nodes.includes(n.id) && "traced");
  const height = (kind: Kind, id: string): number => at.get(idOf(kind, id))?.y ?? 0;
  for (const s of scene.sites)
    point("site", s, classes(tracedSites.includes(s.id) && "traced", height("site", s.id) < height("node", s.at) && "above"));
  for (const l of scene.links) {
    const [a = "", b = ""] = l.between;
    const level = l.share > 0.9 ? "full" : l.share >= 0.01 && "used";
    const part = routerSteps.has(`${a} ${b}`) ? "traced" : carrying.has(l.id) ? !trace && "carrying" : overlaid && "aside";
    const data = { kind: "link", name: l.id, label: l.label, width: 2 + 4 * Math.min(1, l.share) };
    line(l.id, idOf("router", a), idOf("router", b), classes(own("link", l), level, part), data);
  }
  for (const n of scene.nodes) line("", idOf("node", n.id), idOf("router", n.router), "tether");
  for (const s of scene.sites) line("", idOf("site", s.id), idOf("node", s.at), classes("cable", tracedSites.includes(s.id) && "traced"));
  const bend = bends(scene, at);
  for (const [i, l] of scene.virtualLinks.entries()) {
    const [a = "", b = ""] = l.between;
    const style = classes(own("virtualLink", l), trace && (nodeSteps.has(`${a} ${b}`) ? "traced" : "aside"));
    line(l.id, idOf("node", a), idOf("node", b), style, { kind: "virtualLink", name: l.id, label: l.label, bend: bend[i] });
  }
  return all;
}
