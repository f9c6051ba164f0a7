import { Map as MapIcon } from "lucide";
import type { JSX } from "preact";
import { useMemo, useState } from "preact/hooks";
import { api } from "../api";
import { useAnswer } from "../call";
import { NetworkMap } from "../map/map";
import { liveScene, type Picked } from "../map/scene";
import { useNetwork, useVPN } from "../network";
import { href } from "../route";
import { Empty, Notice } from "../ui/state";
import { Details } from "./details";
import { Directory } from "./directory";

export function MapPage({ vpn }: { vpn: string }): JSX.Element {
  const network = useNetwork();
  const chosen = useVPN(vpn);
  const topology = chosen.data ?? network.topology;
  const shown = topology.vpn?.name ?? "";
  const loads = useAnswer((options) => api.load({ vpn: shown }, options), [shown], 2000);
  const load = loads.error ? undefined : loads.data; // an old load would pass for the present one
  const scene = useMemo(() => liveScene(topology, network, load), [topology, network, load]);
  const [pick, setPick] = useState<{ vpn: string; picked?: Picked }>();
  const picked = pick?.vpn === vpn ? pick.picked : undefined;
  const onPick = (part?: Picked): void => setPick({ vpn, picked: part });

  if (topology.routers.length === 0) {
    return (
      <Empty title="There is no network yet" icon={MapIcon}>
        Describe your routers and links in a network file, and run <code>vns apply FILE</code>. Or{" "}
        <a href={href("design")}>write it here</a>.
      </Empty>
    );
  }
  return (
    <div class="workspace overview">
      <h1 class="unseen">Map</h1>
      <Directory vpn={vpn} load={load} picked={picked} onPick={onPick} />
      <div class={shown ? "stage with-vpn" : "stage"}>
        <NetworkMap scene={scene} subject={shown} picked={picked} onPick={onPick}>
          {chosen.error && <Notice tone="bad">{chosen.error}</Notice>}
        </NetworkMap>
        <Details topology={topology} scene={scene} load={load} picked={picked} onPick={onPick} />
      </div>
    </div>
  );
}
