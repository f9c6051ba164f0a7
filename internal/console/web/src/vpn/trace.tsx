import { Route as RouteIcon } from "lucide";
import type { JSX } from "preact";
import { useMemo, useState } from "preact/hooks";
import { api } from "../api";
import { useAction } from "../call";
import { ms, unmeasured } from "../format";
import type { Hop, TraceResponse } from "../gen/inspect_pb";
import { NetworkMap } from "../map/map";
import { liveScene, type Scene } from "../map/scene";
import { useNetwork } from "../network";
import { Button } from "../ui/button";
import { Card } from "../ui/layout";
import { Empty, Notice } from "../ui/state";
import { type Column, Table } from "../ui/table";
import { direction } from "./links";
import { type TabProps, useLoad, useSitePair } from "./tab";

type Traced = TraceResponse & { from: string; to: string };

function drawn({ from, to, reached, hops }: Traced): Scene["trace"] {
  const routers = hops.flatMap((h) => [...h.crossed, h.router]);
  return { from, to: reached ? to : undefined, nodes: hops.map((h) => h.node), routers };
}

export function Trace({ topology, vpn }: TabProps): JSX.Element {
  const network = useNetwork();
  const [from, to, fields] = useSitePair(vpn);
  const [traced, setTraced] = useState<Traced>();
  const { busy, error, run } = useAction();
  const load = useLoad(vpn.name).data;
  const scene = useMemo(
    () => ({ ...liveScene(topology, network, load), trace: traced && drawn(traced) }),
    [topology, network, load, traced],
  );
  if (!to) {
    return (
      <Empty title="A trace needs two sites" icon={RouteIcon}>
        An admin can attach more.
      </Empty>
    );
  }
  const submit = (e: Event): void => {
    e.preventDefault();
    setTraced(undefined);
    void run(async () => setTraced({ ...(await api.trace({ vpn: vpn.name, from, to })), from, to }));
  };
  return (
    <>
      <form class="row fields" onSubmit={submit}>
        {fields}
        <Button submit kind="primary" icon={RouteIcon} busy={busy}>
          Trace
        </Button>
      </form>
      {error && <Notice tone="bad">{error}</Notice>}
      <div class="card stage vpn-map">
        <NetworkMap scene={scene} />
      </div>
      {traced ? <Hops traced={traced} /> : <p class="muted">A trace sends probes along the way that the sites' packets take now.</p>}
    </>
  );
}

function trips(rttMs: number[]): string {
  return rttMs.map(ms).join(", ") || unmeasured;
}

function Hops({ traced: { from, to, reached, problem, hops, tunnelRttMs } }: { traced: Traced }): JSX.Element {
  const crossed = (h: Hop): string =>
    [h.crossed, ...h.orCrossed.map((c) => c.routers)].map((way) => direction(way) || unmeasured).join(" or ");
  const provider: Column<Hop>[] = [
    { title: "Router", cell: (h) => h.router, kind: "wide" },
    { title: "Crossed", cell: crossed, kind: "wide" },
  ];
  const columns: Column<Hop>[] = [
    { title: "Hop", cell: (h) => hops.indexOf(h) },
    { title: "Node", cell: (h) => h.node || <span class="muted">no answer</span> },
    { title: "Address", cell: (h) => <span class="mono">{h.address}</span>, kind: "wide" },
    ...(hops.some((h) => h.router) ? provider : []),
    { title: "Round trips", cell: (h) => trips(h.rttMs), kind: "number" },
  ];
  const remark = tunnelRttMs.length ? `Through the tunnel: ${trips(tunnelRttMs)}.` : hops.length === 1 ? "Both are on one node." : "";
  return (
    <Card title={direction([from, to])}>
      <Notice tone={reached ? "good" : "bad"}>{reached ? `Reached. ${remark}` : `Not reached: ${problem}`}</Notice>
      {hops.length > 0 && <Table label="Hops" columns={columns} rows={hops} />}
    </Card>
  );
}
