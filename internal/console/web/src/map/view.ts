import type { Position } from "cytoscape";
import { type Element, elements } from "./elements";
import type { Scene } from "./scene";

export interface View {
  spread: number;
  zoom: number;
  pan: Position;
}

const nearest = 1.35;
// Routers move together before their names shrink, but only so far.
const spreads = [1.3, 1.15, 1, 0.85, 0.72, 0.6];

/** With more routers than this, a map is mostly seen in parts. */
const many = 40;

function viewOf(shown: Element[], spread: number, width: number, height: number): View {
  const extent = (axis: "x" | "y"): [number, number] => {
    const all = shown.flatMap((e) => e.position?.[axis] ?? []);
    const [least, most] = all.length ? [Math.min(...all), Math.max(...all)] : [0, 0];
    return [(least + most) / 2, most - least];
  };
  const [[x, wide], [y, high]] = [extent("x"), extent("y")];
  const zoom = Math.max(0.02, Math.min(nearest, (width - 20) / (wide + 90), (height - 60) / (high + 90)));
  return { spread, zoom, pan: { x: width / 2 - zoom * x, y: (height - 10) / 2 - zoom * y } };
}

/** fitting brings all of a scene into view or, if it is large and whole is not set, its VPN. */
export function fitting(scene: Scene, whole: boolean, width: number, height: number): View {
  if (scene.routers.length > many) {
    const shown = elements(scene, 1).filter((e) => whole || !e.classes.includes("aside"));
    return viewOf(shown, 1, width, height);
  }
  const views = spreads.map((spread) => viewOf(elements(scene, spread), spread, width, height));
  return views.reduce((roomier, tighter) => (roomier.zoom >= 1 ? roomier : tighter));
}
