import type { Position } from "cytoscape";
import { Maximize, Minus, Plus } from "lucide";
import type { ComponentChildren, JSX } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Button } from "../ui/button";
import { Canvas, type Handlers } from "./canvas";
import { type Picked, type Scene, troubles } from "./scene";

interface MapProps extends Handlers {
  scene: Scene;
  picked?: Picked;
  /** The view is fitted again when this changes. */
  subject?: string;
  /** What the links' width and colour stand for. */
  measure?: string;
  /** They lie over the map's top left corner. */
  children?: ComponentChildren;
}

/** NetworkMap fills its parent, which must be a flex column with a height. */
export function NetworkMap({ scene, picked, subject, measure = "Load", onPick, onConnect, children }: MapProps): JSX.Element {
  const [container, canvas] = [useRef<HTMLDivElement>(null), useRef<Canvas | undefined>(undefined)];
  const [line, setLine] = useState<[Position, Position]>();
  useLayoutEffect(() => {
    canvas.current = new Canvas(container.current as HTMLElement, setLine);
    return () => canvas.current?.close();
  }, []);
  useLayoutEffect(() => {
    if (canvas.current) canvas.current.handlers = { onPick, onConnect };
  });
  useLayoutEffect(() => canvas.current?.show(scene, picked), [scene, picked]);
  useLayoutEffect(() => canvas.current?.fit(), [subject]);

  const keys: Record<string, (c: Canvas) => void> = {
    ArrowLeft: (c) => c.pan(60, 0),
    ArrowRight: (c) => c.pan(-60, 0),
    ArrowUp: (c) => c.pan(0, 60),
    ArrowDown: (c) => c.pan(0, -60),
    "+": (c) => c.zoom(1.3),
    "=": (c) => c.zoom(1.3),
    "-": (c) => c.zoom(1 / 1.3),
    "0": (c) => c.fit(),
    n: (c) => onPick?.(c.next(picked, 1)),
    p: (c) => onPick?.(c.next(picked, -1)),
    Escape: () => onPick?.(),
  };
  const press = (key: string): void => canvas.current && keys[key]?.(canvas.current);
  const onKeyDown = (e: KeyboardEvent): void => {
    if (!keys[e.key] || e.ctrlKey || e.metaKey || e.altKey) return;
    e.preventDefault();
    press(e.key);
  };
  const help = `Arrows move, + and − zoom, 0 fits${onPick ? ", N and P pick the next and previous part" : ""}`;

  return (
    <div class="map">
      {children && <div class="map-tools row">{children}</div>}
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: it takes keys. */}
      <div ref={container} class="map-canvas" role="application" tabIndex={0} aria-label={`Map. ${help}`} onKeyDown={onKeyDown} />
      <p class="map-help">{help}</p>
      {line && (
        <svg class="map-line" aria-hidden="true">
          <line x1={line[0].x} y1={line[0].y} x2={line[1].x} y2={line[1].y} />
        </svg>
      )}
      <p class="map-troubles unseen" role="status">
        {troubles(scene).join(" ")}
      </p>
      <div class="map-legend" aria-hidden="true">
        {scene.routers.length > 0 && <span class="key-router">Router</span>}
        {scene.nodes.length > 0 && <span class="key-node">Node</span>}
        {scene.sites.length > 0 && <span class="key-site">Site</span>}
        {scene.virtualLinks.length > 0 && <span class="key-virtual">Virtual link</span>}
        {scene.links.length > 0 && scene.virtualLinks.length > 0 && !scene.trace && <span class="key-path">Its path</span>}
        {scene.trace && <span class="key-trace">Trace</span>}
        {scene.links.length > 0 && <span class="key-load">{measure}</span>}
      </div>
      <div class="map-zoom">
        <Button small icon={Plus} label="Zoom in" onClick={() => press("+")} />
        <Button small icon={Minus} label="Zoom out" onClick={() => press("-")} />
        <Button small icon={Maximize} label="Fit" onClick={() => press("0")} />
      </div>
    </div>
  );
}
