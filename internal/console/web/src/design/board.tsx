import { CircleDot, MousePointer2, Pentagon, Spline } from "lucide";
import type { JSX } from "preact";
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { NetworkMap } from "../map/map";
import type { Picked } from "../map/scene";
import { Button } from "../ui/button";
import { addNode, addSite, addVirtualLink } from "./actions";
import { useDesk } from "./desk";
import { draftScene } from "./scene";

const tools = [
  ["select", "Select", MousePointer2, "Drag between routers to draw a virtual link."],
  ["node", "Node", CircleDot, "Click a router to put a node on it."],
  ["virtualLink", "Virtual link", Spline, "Click a router or node, and then another."],
  ["site", "Site", Pentagon, "Click a router or node to attach a site."],
] as const;

type Tool = (typeof tools)[number][0];

/** Board is the map, with tools that turn clicks into edits. */
export function Board({ asked }: { asked: string }): JSX.Element {
  const { file, design, topology, problems, chosen, choose, act } = useDesk();
  const scene = useMemo(() => draftScene(file, design, topology, problems), [file, design, topology, problems]);
  const [{ tool, from }, setHeld] = useState<{ tool: Tool; from?: Picked }>({ tool: "select" });
  const vpn = design?.name ?? "";
  useLayoutEffect(() => setHeld({ tool: "select" }), [vpn]);
  // The map's keys step through its parts, which must not edit each one.
  const pointing = useRef(false);

  const connect = (a: Picked, b: Picked): void => {
    setHeld({ tool });
    act((edit) => addVirtualLink(edit, vpn, a.id, b.id));
  };
  const pick = (picked?: Picked): void => {
    const usable = design && pointing.current && tool !== "select" && (picked?.kind === "router" || picked?.kind === "node");
    if (!usable) {
      setHeld({ tool });
      choose(picked);
    } else if (tool === "site") act((edit) => addSite(edit, vpn, picked.id));
    else if (tool === "node") {
      if (picked.kind === "router") act((edit) => addNode(edit, vpn, picked.id));
      else choose(picked);
    } else if (from && from.id !== picked.id) connect(from, picked);
    else setHeld({ tool, from: from ? undefined : picked });
  };
  const onKey = (e: KeyboardEvent): void => {
    pointing.current = false;
    if (e.key === "Escape") setHeld({ tool: "select" });
  };
  const onPointer = (): void => {
    pointing.current = true;
  };
  const hint = from ? `From ${from.id}: click the other end.` : tools.find(([name]) => name === tool)?.[3];
  const picked = from ?? (chosen?.kind === "class" ? undefined : (chosen as Picked | undefined));
  return (
    <div class="design-board" onKeyDownCapture={onKey} onPointerDownCapture={onPointer}>
      <NetworkMap scene={scene} picked={picked} subject={vpn} measure="Reserved" onPick={pick} onConnect={design && connect}>
        {design && (
          <div class="design-tools" role="toolbar" aria-label="Tools">
            {tools.map(([name, title, icon]) => (
              <Button key={name} small kind="quiet" icon={icon} pressed={name === tool} onClick={() => setHeld({ tool: name })}>
                {title}
              </Button>
            ))}
          </div>
        )}
        <p class="design-hint" role="status">
          {design ? hint : `${asked && `The draft has no VPN "${asked}". `}Choose a VPN, or make a new one.`}
        </p>
      </NetworkMap>
    </div>
  );
}
