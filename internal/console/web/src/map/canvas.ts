import cytoscape, { type Collection, type Core, type EventObject, type NodeSingular, type Position } from "cytoscape";
import { theme } from "../theme";
import { elements } from "./elements";
import type { Picked, Scene } from "./scene";
import { stylesheet } from "./style";
import { fitting } from "./view";

export interface Handlers {
  /** With nothing, the background was clicked. */
  onPick?: (picked?: Picked) => void;
  /** If it is set, a line can be dragged from one router or node to another. */
  onConnect?: (from: Picked, to: Picked) => void;
}

/** A Canvas keeps Cytoscape in step with a scene, and touches only what has changed. */
export class Canvas {
  handlers: Handlers = {};
  #cy: Core;
  #drawn = new Map<string, string>();
  #shown?: [Scene, Picked | undefined];
  #spread = 1;
  #moved = false; // by the user, so that fitting would undo that
  #unwatch: (() => void)[];

  constructor(container: HTMLElement, showLine: (line?: [Position, Position]) => void) {
    const cy = cytoscape({ container, minZoom: 0.02, maxZoom: 3, autoungrabify: true, autounselectify: true, boxSelectionEnabled: false });
    this.#cy = cy;
    const resized = new ResizeObserver(() => this.#moved || (cy.resize() && this.fit()));
    resized.observe(container);
    this.#unwatch = [theme.watch(() => cy.style(stylesheet())), () => resized.disconnect()];
    void document.fonts.ready.then(() => cy.destroyed() || cy.style(stylesheet()));

    const partOf = ({ target }: EventObject): Picked | undefined =>
      target === cy ? undefined : { kind: target.data("kind"), id: target.data("name") };
    cy.on("tap", (e) => this.handlers.onPick?.(partOf(e)));
    cy.on("mouseover mouseout", "node, edge", (e) => container.classList.toggle("pointing", e.type === "mouseover"));
    cy.on("dragpan scrollzoom pinchzoom", () => {
      this.#moved = true;
    });

    let start: EventObject | undefined;
    cy.on("tapstart", ".router, .node", (e) => {
      if (this.handlers.onConnect) start = e;
      cy.userPanningEnabled(!start);
    });
    cy.on("tapdrag", (e) => start && showLine([(start.target as NodeSingular).renderedPosition(), e.renderedPosition]));
    cy.on("tapend", (e) => {
      const [from, to] = [start && partOf(start), partOf(e)];
      if (from && to && e.target !== start?.target && e.target.is(".router, .node")) this.handlers.onConnect?.(from, to);
      start = undefined;
      showLine();
      cy.userPanningEnabled(true);
    });
  }

  /** show fits the view to the scene, unless the user has moved it, and brings what is newly picked into view. */
  show(scene: Scene, picked: Picked | undefined): void {
    const last = this.#shown?.[1];
    this.#shown = [scene, picked];
    const cy = this.#cy;
    if (!this.#moved) {
      const style = getComputedStyle(cy.container() as HTMLElement);
      const covered = (side: string): number => Number.parseFloat(style.getPropertyValue(`--covered-${side}`)) || 0;
      const view = fitting(scene, this.handlers.onConnect !== undefined, cy.width() - covered("right"), cy.height() - covered("top"));
      view.pan.y += covered("top");
      if (JSON.stringify(view) !== JSON.stringify({ spread: this.#spread, zoom: cy.zoom(), pan: cy.pan() })) cy.viewport(view);
      this.#spread = view.spread;
    }
    const wanted = elements(scene, this.#spread, picked);
    const [before, now] = [this.#drawn, new Map(wanted.map((e) => [e.data.id, JSON.stringify(e)]))];
    cy.batch(() => {
      for (const id of before.keys()) if (!now.has(id)) cy.getElementById(id).remove();
      cy.add(wanted.filter((e) => !before.has(e.data.id)));
      for (const e of wanted) {
        if (!before.has(e.data.id) || before.get(e.data.id) === now.get(e.data.id)) continue;
        const element = cy.getElementById(e.data.id).data(e.data).classes(e.classes);
        if (e.position) element.position(e.position);
      }
    });
    this.#drawn = now;
    if (picked?.id !== last?.id || picked?.kind !== last?.kind) this.#reveal(cy.elements(".picked"));
  }

  #reveal(part: Collection): void {
    const [cy, box] = [this.#cy, part.renderedBoundingBox({ includeLabels: false })];
    if (part.empty() || (box.x2 > 0 && box.y2 > 0 && box.x1 < cy.width() && box.y1 < cy.height())) return;
    cy.center(part);
    this.#moved = true;
  }

  fit(): void {
    this.#moved = false;
    if (this.#shown) this.show(...this.#shown);
  }

  zoom(factor: number): void {
    const cy = this.#cy;
    cy.zoom({ level: cy.zoom() * factor, renderedPosition: { x: cy.width() / 2, y: cy.height() / 2 } });
    this.#moved = true;
  }

  pan(x: number, y: number): void {
    this.#cy.panBy({ x, y });
    this.#moved = true;
  }

  /** next gives the part after one, or before it. */
  next(from: Picked | undefined, step: 1 | -1): Picked | undefined {
    const parts = this.#cy.elements("[kind]").toArray();
    const i = parts.findIndex((e) => e.data("kind") === from?.kind && e.data("name") === from?.id);
    const part = parts.at(i < 0 ? Math.min(step, 0) : (i + step) % parts.length);
    return part && { kind: part.data("kind"), id: part.data("name") };
  }

  close(): void {
    for (const stop of this.#unwatch) stop();
    this.#cy.destroy();
  }
}
