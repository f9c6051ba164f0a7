import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { Topology } from "../gen/topology_pb";
import type { Picked } from "../map/scene";
import type { Design, Part } from "./model";
import type { Placed } from "./problems";
import type { Edit } from "./yaml/edit";
import type { File } from "./yaml/tree";

export type Chosen = Part | Picked;

/** A Desk is what the map and the forms work on. */
export interface Desk {
  file: File;
  design?: Design;
  problems: Placed[];
  /** Of the last text that was admitted. */
  topology: Topology;
  /** The same, if that is this text. */
  admitted?: Topology;
  chosen?: Chosen;
  choose: (chosen?: Chosen) => void;
  /** change returns why it was refused, if it was. The part that the edit returns is chosen. */
  change: (make: (edit: Edit) => Part | undefined) => string | undefined;
  /** act is change for where there is no place to show a refusal. It reports whether it worked. */
  act: (make: (edit: Edit) => Part | undefined) => boolean;
}

export const DeskContext = createContext<Desk | undefined>(undefined);

export function useDesk(): Desk {
  return useContext(DeskContext) as Desk;
}

export function isPart(chosen: Chosen | undefined): chosen is Part {
  return chosen !== undefined && chosen.kind !== "router" && chosen.kind !== "link";
}
