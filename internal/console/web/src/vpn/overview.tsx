import { Cable, MapPin } from "lucide";
import type { JSX } from "preact";
import { useMemo, useState } from "preact/hooks";
import { api } from "../api";
import { count, ms, percent, rate, unmeasured } from "../format";
import type { VirtualLinkLoad } from "../gen/monitor_pb";
import type { TopologySite } from "../gen/topology_pb";
import { NetworkMap } from "../map/map";
import { liveScene, type Picked } from "../map/scene";
import { useNetwork } from "../network";
import { Details } from "../pages/details";
import { Ask } from "../ui/ask";
import { Button } from "../ui/button";
import { Card } from "../ui/layout";
import { Empty, Notice, State } from "../ui/state";
import { type Column, Table } from "../ui/table";
import { Figures, Noted, Use } from "./figures";
import { allPaths, type NamedLink, named } from "./links";
import { obstacle } from "./rights";
import { type TabProps, useLoad } from "./tab";

/** A Row has the worse of a virtual link's two directions. */
interface Row extends NamedLink, Pick<VirtualLinkLoad, "rate" | "rttMs" | "loss"> {
  state?: string;
  drilled: boolean;
}

export function Overview({ topology, vpn }: TabProps): JSX.Element {
  const network = useNetwork();
  const { data: load, error, refresh } = useLoad(vpn.name);
  const scene = useMemo(() => liveScene(topology, network, load), [topology, network, load]);
  const [picked, setPicked] = useState<Picked>();

  const loads = new Map<number, VirtualLinkLoad[]>();
  for (const l of load?.virtualLinks ?? []) loads.set(l.virtualLink, [...(loads.get(l.virtualLink) ?? []), l]);
  const rows = named(vpn.links).map((l, i): Row => {
    const both = loads.get(l.number) ?? [];
    const worse = (figure: "rate" | "rttMs" | "loss"): number => Math.max(-1, ...both.map((one) => one[figure]));
    const [state, drilled] = [load && scene.virtualLinks[i]?.state, both.some((one) => one.state === "drill")];
    return { ...l, state, drilled, rate: worse("rate"), rttMs: worse("rttMs"), loss: worse("loss") };
  });
  const sum = (figure: "rate" | "bandwidth"): number => rows.reduce((all, l) => all + Math.max(0, l[figure]), 0);
  const working = rows.filter((l) => ["up", "backup", "partial"].includes(l.state ?? "")).length;

  return (
    <>
      {error && <Notice tone="warn">The figures may be missing or out of date. {error}</Notice>}
      <Figures
        of={[
          [
            "In use",
            rows.some((l) => l.state && l.state !== "unknown") ? rate(sum("rate")) : unmeasured,
            `of ${rate(sum("bandwidth"))} guaranteed`,
          ],
          ["Virtual links up", load ? `${count(working)} of ${count(rows.length)}` : unmeasured, `routing: ${vpn.routing}`],
          ["Sites", count(vpn.sites.length), `VPN-ID ${vpn.id}, on ${count(vpn.nodes.length, "node")}`],
          ["Encryption", vpn.encryption, `MTU ${vpn.mtu}`],
        ]}
      />
      {vpn.nodes.length > 0 && (
        <div class="card stage vpn-map">
          <NetworkMap scene={scene} picked={picked} onPick={setPicked} />
          {picked && <Details topology={topology} scene={scene} load={load} picked={picked} onPick={() => setPicked(undefined)} />}
        </div>
      )}
      <VirtualLinks vpn={vpn} rows={rows} onChange={refresh} />
      <Sites sites={vpn.sites} />
    </>
  );
}

function VirtualLinks({ vpn, rows, onChange }: { vpn: TabProps["vpn"]; rows: Row[]; onChange: () => void }): JSX.Element {
  const hindrance = obstacle("drill", useNetwork().me, vpn);
  const [asked, setAsked] = useState<Row>();
  const way = (l: Row): string => [allPaths(l), l.protected && "protected"].filter(Boolean).join(", ");
  const columns: Column<Row>[] = [
    { title: "Between", cell: (l) => <Noted note={way(l)}>{l.name}</Noted> },
    { title: "State", cell: (l) => <State is={l.state} /> },
    {
      title: "Use",
      cell: (l) => <Use used={l.rate} of={l.bandwidth} format={rate} />,
    },
    { title: "Round trip", cell: (l) => ms(l.rttMs), kind: "wide number" },
    { title: "Loss", cell: (l) => percent(l.loss, 1), kind: "wide number" },
  ];
  if (!hindrance) {
    const cell = (l: Row): JSX.Element => (
      <Button small label={`${verb(l)} on ${l.name}`} onClick={() => setAsked(l)}>
        {verb(l)}
      </Button>
    );
    columns.push({ title: "Drill", cell, kind: "actions" });
  }
  const drill = async ({ between, index, drilled, name }: Row): Promise<string> => {
    const { behind } = await api.setLink({ vpn: vpn.name, between, index, state: drilled ? "up" : "down" });
    onChange();
    return `The drill on ${name} has ${drilled ? "ended" : "started"}.${behind.length ? ` Yet to hear of it: ${behind.join(", ")}.` : ""}`;
  };
  return (
    <Card title="Virtual links" note={`Each in its busier direction. ${hindrance}`}>
      {rows.length > 0 ? <Table label="Virtual links" columns={columns} rows={rows} keyOf={(l) => l.number} /> : <NoVirtualLinks />}
      {asked && (
        <Ask
          title={`${verb(asked)} on ${asked.name}?`}
          verb={verb(asked)}
          danger={!asked.drilled}
          act={() => drill(asked)}
          onClose={() => setAsked(undefined)}
        >
          <p>
            {asked.drilled
              ? "The virtual link comes back, and traffic returns to it."
              : "The virtual link fails, as if its cable were pulled, until somebody ends the drill. Sites that have no other way lose each other."}
          </p>
        </Ask>
      )}
    </Card>
  );
}

function verb({ drilled }: Row): string {
  return drilled ? "End drill" : "Start drill";
}

export function NoVirtualLinks(): JSX.Element {
  return (
    <Empty title="There is no virtual link" icon={Cable}>
      Traffic is measured between nodes. An admin can add a second node, and a virtual link to it.
    </Empty>
  );
}

function Sites({ sites }: { sites: TopologySite[] }): JSX.Element {
  const columns: Column<TopologySite>[] = [
    { title: "Name", cell: (s) => <Noted note={s.description}>{s.name}</Noted> },
    { title: "Node", cell: (s) => s.at },
    { title: "Addresses", cell: (s) => <span class="mono">{s.addresses.join(", ")}</span> },
  ];
  if (sites.some((s) => s.port)) columns.push({ title: "Port", cell: (s) => s.port, kind: "wide" });
  if (sites.some((s) => s.vlan)) columns.push({ title: "VLAN", cell: (s) => s.vlan || unmeasured, kind: "wide number" });
  return (
    <Card title="Sites">
      {sites.length > 0 ? (
        <Table label="Sites" columns={columns} rows={sites} keyOf={(s) => s.name} />
      ) : (
        <Empty title="There is no site yet" icon={MapPin}>
          An admin can attach one to any node.
        </Empty>
      )}
    </Card>
  );
}
