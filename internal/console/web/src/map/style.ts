import type { StylesheetJson } from "cytoscape";
import { colour } from "../theme";

/** stylesheet takes its colours from the theme in force. Later rules win. */
export function stylesheet(): StylesheetJson {
  const [accent, bad, warn, good] = [colour("accent"), colour("bad"), colour("busy"), colour("good")];
  const [page, surface, text, muted, wire] = [colour("page"), colour("surface"), colour("text"), colour("muted"), colour("wire")];
  const label = {
    label: "data(label)",
    "font-family": colour("sans"),
    "min-zoomed-font-size": 9,
    "text-background-color": page,
    "text-background-opacity": 0.9,
    "text-background-padding": "2px",
    "text-background-shape": "roundrectangle",
    "text-wrap": "ellipsis",
    "text-max-width": "160px",
  };
  const halo = (of: string, padding: number): object => ({ "underlay-color": of, "underlay-opacity": 0.2, "underlay-padding": padding });
  const rules: Record<string, object> = {
    core: { "active-bg-opacity": 0 },
    "node, edge": { "overlay-opacity": 0 },
    node: {
      ...label,
      color: text,
      "font-size": 12,
      "background-color": surface,
      "border-width": 2,
      "text-valign": "bottom",
      "text-margin-y": 6,
    },
    ".router": { shape: "round-rectangle", width: 26, height: 26, "border-color": muted, "font-weight": 600 },
    ".node": { width: 20, height: 20, "background-color": accent, "border-color": page, color: accent, "underlay-shape": "ellipse" },
    ".site": { shape: "round-pentagon", width: 19, height: 19, "border-color": accent },
    ".above": { "text-valign": "top", "text-margin-y": -5 },
    ".link, .virtualLink": { ...label, "font-size": 10.5, "curve-style": "bezier", "control-point-step-size": 44, "line-cap": "round" },
    ".link": { width: "data(width)", "line-color": wire, color: muted },
    ".used": { "line-color": colour("load") },
    ".full": { "line-color": warn, color: colour("warn") },
    ".carrying": halo(accent, 6),
    ".virtualLink": {
      width: 2.5,
      "line-color": accent,
      color: accent,
      "font-weight": 500,
      "z-index": 2,
      "curve-style": "unbundled-bezier",
      "control-point-distances": "data(bend)",
    },
    ".tether": { width: 1.2, "line-color": accent, "line-style": "dashed", "line-dash-pattern": [2, 3], events: "no" },
    ".cable": { width: 1.5, "line-color": accent, events: "no" },
    ".aside": { opacity: 0.55 },
    ".is-unknown, .is-not-joined": { "line-style": "dashed", "line-dash-pattern": [1, 6], "border-style": "dotted" },
    ".is-applying, .is-backup, .is-partial, .is-drill": { "border-color": warn, "line-color": warn, color: colour("warn") },
    ".is-drill, .is-down": { "line-style": "dashed", "line-dash-pattern": [5, 7] },
    ".is-down, .is-offline, .is-failing, .marked": {
      "line-color": bad,
      "border-color": bad,
      color: bad,
      opacity: 1,
      "font-weight": 600,
      "z-index": 3,
    },
    "edge.is-down, edge.marked": { width: 3, "min-zoomed-font-size": 0 },
    ".marked, .is-offline, .is-failing": halo(bad, 6),
    "node.traced": { "border-color": good },
    ".node.traced": { "background-color": good, "border-color": page },
    ".cable.traced, .virtualLink.traced": { width: 4, "line-color": good, color: good },
    ".link.traced": halo(good, 6),
    ".picked": { "overlay-color": accent, "overlay-opacity": 0.18, "overlay-padding": 7, opacity: 1 },
    ".node.picked": { "overlay-shape": "ellipse" },
  };
  return Object.entries(rules).map(([selector, style]) => ({ selector, style }));
}
