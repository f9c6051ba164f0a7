// Dialogs that make what the map makes by pointing, and a VPN.
import type { ComponentChildren, JSX } from "preact";
import { useState } from "preact/hooks";
import { go } from "../route";
import { Ask } from "../ui/ask";
import { Field } from "../ui/form";
import { addNode, addSite, addVirtualLink, addVPN } from "./actions";
import { useDesk } from "./desk";
import { Choice, usePlaces } from "./fields";
import { type Design, type Part, routersOf } from "./model";
import { meaning } from "./yaml/data";
import type { Edit } from "./yaml/edit";

interface AddProps {
  title: string;
  verb?: string;
  make: (edit: Edit) => Part | undefined;
  onClose: () => void;
  children: ComponentChildren;
}

function Add({ verb = "Add", make, ...props }: AddProps): JSX.Element {
  const { change } = useDesk();
  const act = async (): Promise<string> => {
    const refusal = change(make);
    if (refusal) throw new Error(refusal);
    return "";
  };
  return <Ask {...props} verb={verb} act={act} />;
}

export function NewVPN({ onClose }: { onClose: () => void }): JSX.Element {
  const [name, setName] = useState("");
  return (
    <Add title="New VPN" verb="Create" make={(edit) => void go("design", addVPN(edit, name))} onClose={onClose}>
      <Field label="Name">
        <input value={name} spellcheck={false} autocapitalize="off" onInput={(e) => setName(e.currentTarget.value)} />
      </Field>
    </Add>
  );
}

export interface NewPartProps {
  design: Design;
  onClose: () => void;
}

export function NewNode({ design, onClose }: NewPartProps): JSX.Element {
  const routers = routersOf(meaning(useDesk().file));
  const [router, setRouter] = useState(routers.find((r) => !design.nodes.some((n) => n.router === r)) ?? routers[0] ?? "");
  return (
    <Add title="Add a node" make={(edit) => addNode(edit, design.name, router)} onClose={onClose}>
      <Choice label="Router" value={router} options={routers} onChange={setRouter} />
    </Add>
  );
}

export function NewVirtualLink({ design, onClose }: NewPartProps): JSX.Element {
  const places = usePlaces();
  const [from, setFrom] = useState(places[0] ?? "");
  const [to, setTo] = useState(places[1] ?? "");
  return (
    <Add title="Add a virtual link" make={(edit) => addVirtualLink(edit, design.name, from, to)} onClose={onClose}>
      <div class="halves">
        <Choice label="From" value={from} options={places} onChange={setFrom} />
        <Choice label="To" value={to} options={places} onChange={setTo} />
      </div>
    </Add>
  );
}

export function NewSite({ design, onClose }: NewPartProps): JSX.Element {
  const places = usePlaces();
  const [at, setAt] = useState(places.find((node) => !design.sites.some((s) => s.at === node)) ?? places[0] ?? "");
  return (
    <Add title="Add a site" make={(edit) => addSite(edit, design.name, at)} onClose={onClose}>
      <Choice label="Node" value={at} options={places} onChange={setAt} />
    </Add>
  );
}
