import { X } from "lucide";
import type { ComponentChildren, JSX } from "preact";
import { count, few, ms, pair, percent, rate } from "../format";
import type { LoadResponse } from "../gen/monitor_pb";
import type { Topology } from "../gen/topology_pb";
import type { Picked, Scene } from "../map/scene";
import { type Conditions, useNetwork } from "../network";
import { go, href } from "../route";
import { Button } from "../ui/button";
import { Facts, Meter } from "../ui/layout";
import { Notice, State, toneOf } from "../ui/state";
import { allPaths } from "../vpn/links";

interface View {
  topology: Topology;
  scene: Scene;
  load?: LoadResponse;
}

interface Account {
  kind: string;
  name: string;
  state?: string;
  notes?: string[];
  description?: string;
  /** Each is a name, a rate, and what that is a part of. */
  bars?: [string, number, number][];
  facts: Record<string, ComponentChildren>;
}

function account({ topology, scene, load }: View, conditions: Conditions, picked?: Picked): Account | undefined {
  const { vpn } = topology;
  const named = <T extends { name: string }>(all: T[] = []): T | undefined => all.find((part) => part.name === picked?.id);
  switch (picked?.kind) {
    case "router": {
      const r = named(topology.routers);
      if (!r) return undefined;
      const links = topology.links.filter((l) => l.between.includes(r.name)).length;
      const facts = {
        Address: r.address,
        Location: r.location.join(", "),
        Links: count(links),
        Runs: topology.controller === r.name && "the controller",
      };
      const condition = conditions.routers.get(r.name);
      const notes = condition?.state === "not joined" ? [`To let it join, run: vns token create ${r.name}`] : condition?.notes;
      return { ...r, ...condition, notes, kind: "Router", facts };
    }
    case "link": {
      const l = named(topology.links);
      if (!l) return undefined;
      const loads = load?.links.filter((one) => one.link === l.name) ?? [];
      const bars = loads.map((one): [string, number, number] => [`From ${one.from}`, one.rate, l.bandwidth]);
      const drops = loads.reduce((sum, one) => sum + one.drops, 0);
      const ports = pair(l.between.map((router, i) => `${router}:${l.ports[i]}`));
      const facts = {
        Free: rate(l.reservable - l.reserved),
        Delay: ms(l.delayMs),
        Drops: drops > 0 && `${count(drops)} a second`,
        Ports: ports,
      };
      return { ...l, ...conditions.links.get(l.name), kind: "Link", bars: [...bars, ["Reserved", l.reserved, l.reservable]], facts };
    }
    case "node": {
      const n = named(vpn?.nodes);
      const sites = vpn?.sites.filter((s) => s.at === n?.name).map((s) => s.name);
      return n && { kind: "Node", name: n.name, facts: { Router: n.router, Sites: sites?.join(", ") || "none" } };
    }
    case "virtualLink": {
      const l = vpn?.links.find((one) => String(one.number) === picked.id);
      if (!l) return undefined;
      const loads = load?.virtualLinks.filter((one) => one.virtualLink === l.number) ?? [];
      const bars = loads.map((one): [string, number, number] => [`From ${one.between[0]}`, one.rate, l.bandwidth]);
      const [probed] = loads;
      const facts = {
        Path: allPaths(l),
        Backup: l.backupOver.join(", "),
        Limit: l.limit > 0 && rate(l.limit),
        Cost: l.cost,
        "Round trip": ms(probed?.rttMs ?? -1),
        Loss: percent(probed?.loss ?? -1),
      };
      return {
        kind: "Virtual link",
        name: pair(l.between),
        state: scene.virtualLinks.find((one) => one.id === picked.id)?.state,
        bars,
        facts,
      };
    }
    case "site": {
      const s = named(vpn?.sites);
      return s && { ...s, kind: "Site", facts: { Node: s.at, Port: s.port, VLAN: s.vlan, Addresses: s.addresses.join(", ") } };
    }
  }
  if (!vpn) return undefined;
  const facts = { "VPN-ID": vpn.id, Encryption: vpn.encryption, Routing: vpn.routing };
  return { ...vpn, ...conditions.vpns.get(vpn.name), kind: "VPN", facts };
}

/** Details describes what is picked on the map, or else the VPN. */
export function Details({ picked, onPick, ...view }: View & { picked?: Picked; onPick: () => void }): JSX.Element | null {
  const network = useNetwork();
  const a = account(view, network, picked);
  if (!a) return null;
  return (
    <section class="details card padded stack" aria-label="Details" aria-live="off">
      <div class="heading">
        <div>
          <small class="muted">{a.kind}</small>
          <h2>
            {a.name} {a.state && <State is={a.state} />}
          </h2>
        </div>
        <Button small kind="quiet" icon={X} label="Close" onClick={() => (picked ? onPick() : go("map"))} />
      </div>
      {a.description && <p class="muted prose">{a.description}</p>}
      {a.notes && a.notes.length > 0 && <Notice tone={toneOf(a.state) === "bad" ? "bad" : "warn"}>{few(a.notes, "\n")}</Notice>}
      {a.bars?.map(([name, used, of]) => (
        <div key={name}>
          <Facts of={{ [name]: `${rate(used)} of ${rate(of)}` }} />
          <Meter share={used / of} />
        </div>
      ))}
      <Facts of={a.facts} />
      {a.kind === "VPN" && (
        <div class="row">
          <a class="button small" href={href("vpns", a.name)}>
            Open
          </a>
          <a class="button small" href={href("design", a.name)}>
            {network.me.role === "admin" ? "Edit" : "Try a change"}
          </a>
        </div>
      )}
    </section>
  );
}
