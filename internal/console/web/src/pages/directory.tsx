import { Plus } from "lucide";
import type { ComponentChildren, JSX } from "preact";
import { useState } from "preact/hooks";
import { count, matches, percent, rate } from "../format";
import type { LoadResponse } from "../gen/monitor_pb";
import { linkRates, type Picked } from "../map/scene";
import { type Condition, useNetwork } from "../network";
import { go, href } from "../route";
import { Icon } from "../ui/button";
import { Filter } from "../ui/form";
import { toneOf } from "../ui/state";
import { useFirst } from "../ui/table";

interface Entry {
  name: string;
  figure: string;
  chosen: boolean;
  choose: () => void;
}

interface DirectoryProps {
  vpn: string;
  load?: LoadResponse;
  picked?: Picked;
  onPick: (picked?: Picked) => void;
}

/** A Directory lists all that is on the map. */
export function Directory({ vpn, load, picked, onPick }: DirectoryProps): JSX.Element {
  const { topology, routers, links, vpns } = useNetwork();
  const [filter, setFilter] = useState("");
  const rates = linkRates(load);
  const part = (kind: Picked["kind"], name: string, figure: string): Entry => {
    const chosen = picked?.kind === kind && picked.id === name;
    return { name, figure, chosen, choose: () => onPick(chosen ? undefined : { kind, id: name }) };
  };
  const vpnEntries = topology.vpns.map(({ name, sites }): Entry => {
    return { name, figure: count(sites, "site"), chosen: name === vpn, choose: () => (name === vpn ? go("map") : go("map", name)) };
  });
  const linkEntries = topology.links.map(({ name, bandwidth }) => {
    const used = rates.get(name);
    return part("link", name, used === undefined ? rate(bandwidth) : percent(used / bandwidth));
  });
  const routerEntries = topology.routers.map(({ name, address }) => part("router", name, address));
  return (
    <aside class="directory" aria-label="What is on the map">
      <Filter label="Find a VPN, router or link" value={filter} onChange={setFilter} />
      <Group title="VPNs" entries={vpnEntries} conditions={vpns} filter={filter}>
        <a class="button quiet small bare" href={href("design")} aria-label="Design a VPN" title="Design a VPN">
          <Icon of={Plus} />
        </a>
      </Group>
      <Group title="Routers" entries={routerEntries} conditions={routers} filter={filter} />
      <Group title="Links" entries={linkEntries} conditions={links} filter={filter} />
    </aside>
  );
}

interface GroupProps {
  title: string;
  entries: Entry[];
  conditions: Map<string, Condition>;
  filter: string;
  children?: ComponentChildren;
}

const worstFirst = ["bad", "warn", "plain", "good"];

function Group({ title, entries, conditions, filter, children }: GroupProps): JSX.Element {
  const stateOf = (e: Entry): string | undefined => conditions.get(e.name)?.state;
  const rank = (e: Entry): number => worstFirst.indexOf(toneOf(stateOf(e)));
  const found = entries.filter((e) => matches(filter, e.name));
  // A short list keeps its order, so that nothing moves under the pointer.
  const step = 12;
  const [first, more] = useFirst(found.length > step ? found.toSorted((a, b) => rank(a) - rank(b)) : found, step);
  return (
    <section>
      <div class="heading">
        <h2>
          {title} <span>{count(found.length)}</span>
        </h2>
        {children}
      </div>
      {found.length === 0 && <p class="muted">{filter ? "None has that name." : "None yet. Add one under Design."}</p>}
      {first.map((e) => {
        const state = stateOf(e);
        return (
          <button key={e.name} type="button" class={toneOf(state)} aria-pressed={e.chosen} onClick={e.choose}>
            <span class="dot" />
            <span class="name">{e.name}</span>
            <small>{state && state !== "up" ? state : e.figure}</small>
          </button>
        );
      })}
      {more}
    </section>
  );
}
