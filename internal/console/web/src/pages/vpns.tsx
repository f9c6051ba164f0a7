import { Layers, Plus } from "lucide";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { count, matches, rate } from "../format";
import type { VPNOutline } from "../gen/topology_pb";
import { useNetwork } from "../network";
import { href } from "../route";
import { Icon } from "../ui/button";
import { Filter } from "../ui/form";
import { Card, Sheet } from "../ui/layout";
import { Empty, State } from "../ui/state";
import { type Column, Table } from "../ui/table";

export function VPNsPage(): JSX.Element {
  const { topology, vpns } = useNetwork();
  const [filter, setFilter] = useState("");
  const found = topology.vpns.filter((v) => matches(filter, v.name, v.description, vpns.get(v.name)?.state ?? ""));
  const columns: Column<VPNOutline>[] = [
    {
      title: "Name",
      cell: (v) => (
        <>
          <a href={href("vpns", v.name)}>
            <strong>{v.name}</strong>
          </a>
          <small class="clamped">{v.description}</small>
        </>
      ),
    },
    { title: "State", cell: (v) => <State is={vpns.get(v.name)?.state} /> },
    { title: "Encryption", cell: (v) => v.encryption, kind: "wide" },
    { title: "Routing", cell: (v) => v.routing, kind: "wide" },
    { title: "VPN-ID", cell: (v) => v.id, kind: "wide number" },
    { title: "Nodes", cell: (v) => v.nodes, kind: "wide number" },
    { title: "Sites", cell: (v) => v.sites, kind: "wide number" },
    { title: "Guaranteed", cell: (v) => rate(v.bandwidth), kind: "number" },
  ];
  const add = (
    <a class="button primary" href={href("design")}>
      <Icon of={Plus} /> Design a VPN
    </a>
  );
  return (
    <Sheet title="VPNs" note="Each is one customer's network." actions={add}>
      <Card title={count(found.length, "VPN")} actions={<Filter label="Name, description or state" value={filter} onChange={setFilter} />}>
        {found.length > 0 ? (
          <Table label="VPNs" columns={columns} rows={found} keyOf={(v) => v.name} />
        ) : (
          <Empty title={filter ? "No VPN matches" : "There is no VPN yet"} icon={Layers}>
            {filter ? "Try fewer letters." : "Design one here, or add one to the network file and run vns apply."}
          </Empty>
        )}
      </Card>
    </Sheet>
  );
}
