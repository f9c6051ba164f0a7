import { RefreshCw, Signpost } from "lucide";
import type { JSX } from "preact";
import { useMemo, useState } from "preact/hooks";
import { api } from "../api";
import { useAnswer } from "../call";
import { count, matches } from "../format";
import type { Route } from "../gen/inspect_pb";
import { useNetwork } from "../network";
import { Button } from "../ui/button";
import { Filter, Select } from "../ui/form";
import { Card } from "../ui/layout";
import { Await, Empty } from "../ui/state";
import { type Column, Table } from "../ui/table";
import { Noted } from "./figures";
import { direction } from "./links";
import { type TabProps, useChoice, useOnNews } from "./tab";

const columns: Column<Route>[] = [
  { title: "Prefix", cell: (r) => <span class="mono">{r.prefix}</span> },
  { title: "Table", cell: (r) => r.table, kind: "wide" },
  { title: "Origin", cell: (r) => r.origin },
  { title: "Via", cell: (r) => <Noted note={r.alternate && `or else ${r.alternate}`}>{r.via}</Noted> },
  { title: "Gateway", cell: (r) => <span class="mono">{r.gateway}</span>, kind: "wide" },
  { title: "Cost", cell: (r) => r.cost || "", kind: "wide number" },
];
const path: Column<Route> = {
  title: "Path",
  cell: (r) => [r.path, ...r.morePaths.map((one) => one.routers)].map(direction).join(" + "),
  kind: "wide",
};

export function Routes({ vpn }: TabProps): JSX.Element {
  const nodes = vpn.nodes.map((n) => n.name);
  const [node, setNode] = useChoice(nodes);
  const [filter, setFilter] = useState("");
  const staff = useNetwork().me.role !== "tenant";
  // A table can be large, so it is not polled.
  const answer = useAnswer(async (options) => (node ? (await api.routes({ vpn: vpn.name, node }, options)).routes : []), [node]);
  useOnNews(answer.refresh);
  const all = answer.data;
  const found = useMemo(() => all?.filter((r) => matches(filter, r.prefix, r.table, r.origin, r.via, r.gateway)) ?? [], [all, filter]);
  const actions = (
    <>
      <Select label="Node" value={node} options={nodes} onChange={setNode} />
      <Filter label="Find a route" value={filter} onChange={setFilter} />
      <Button icon={RefreshCw} label="Ask again" onClick={answer.refresh} />
    </>
  );
  return (
    <Card title={all ? count(found.length, "route") : "Routes"} actions={actions}>
      <Await answer={answer} what="the routes">
        {() =>
          found.length > 0 ? (
            <Table label="Routes" columns={staff ? [...columns, path] : columns} rows={found} />
          ) : (
            <Empty title={filter ? "No route matches" : "There is no route"} icon={Signpost}>
              {filter ? "Try the start of a prefix, an origin or a node." : "Routes appear once a node has sites or virtual links."}
            </Empty>
          )
        }
      </Await>
    </Card>
  );
}
