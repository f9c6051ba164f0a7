import { Map as MapIcon, PencilRuler } from "lucide";
import type { JSX } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { few } from "../format";
import { useNetwork, useVPN } from "../network";
import { Events } from "../pages/events";
import { href } from "../route";
import { Icon } from "../ui/button";
import { Sheet } from "../ui/layout";
import { Await, Notice, State, toneOf } from "../ui/state";
import { Delegates } from "./delegates";
import { Overview } from "./overview";
import { Report } from "./report";
import { Reservations } from "./reservations";
import { Routes } from "./routes";
import type { TabProps } from "./tab";
import { Trace } from "./trace";
import { Traffic } from "./traffic";
import { Users } from "./users";

const tabs: [string, string, (props: TabProps) => JSX.Element][] = [
  ["overview", "Overview", Overview],
  ["traffic", "Traffic", Traffic],
  ["routes", "Routes", Routes],
  ["trace", "Trace", Trace],
  ["reservations", "Reservations", Reservations],
  ["users", "Remote users", Users],
  ["delegates", "Delegates", Delegates],
  ["events", "Events", ({ vpn }: TabProps): JSX.Element => <Events vpn={vpn.name} />],
  ["report", "Report", Report],
];

// A tenant's status has no notes, since those name routers and links.
const meanings = new Map([
  ["down", "Some sites can't reach each other."],
  ["degraded", "A part of the VPN does not work, but its sites still reach each other."],
  ["converging", "Its routes are still settling."],
  ["unknown", "A node does not answer, so its state is not known. Traffic may well be flowing."],
]);

/** VPNPage is also the whole of a tenant's console. */
export function VPNPage({ vpn, tab }: { vpn: string; tab: string }): JSX.Element {
  return (
    <Await answer={useVPN(vpn)} what="the VPN" quiet>
      {(topology) => topology.vpn && <Tabs key={vpn} topology={topology} vpn={topology.vpn} tab={tab} />}
    </Await>
  );
}

function Tabs({ topology, vpn, tab }: TabProps & { tab: string }): JSX.Element {
  const { me, vpns } = useNetwork();
  const { state, notes = [] } = vpns.get(vpn.name) ?? {};
  const [shown, , Tab] = tabs.find(([name]) => name === tab) ?? ["overview", "", Overview];
  const nav = useRef<HTMLElement>(null);
  useEffect(() => nav.current?.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" }), [shown]);
  const note = few(notes, "\n") || meanings.get(state ?? "");
  const title = (
    <>
      {vpn.name} <State is={state} />
    </>
  );
  const actions = me.role !== "tenant" && (
    <>
      <a class="button" href={href("map", vpn.name)}>
        <Icon of={MapIcon} /> Show on the map
      </a>
      <a class="button" href={href("design", vpn.name)}>
        <Icon of={PencilRuler} /> {me.role === "admin" ? "Edit" : "Try a change"}
      </a>
    </>
  );
  return (
    <Sheet title={title} note={vpn.description} actions={actions}>
      <nav ref={nav} class="tabs" aria-label="This VPN">
        {tabs.map(([name, text]) => (
          <a key={name} href={href("vpns", vpn.name, name)} aria-current={name === shown ? "page" : undefined}>
            {text}
          </a>
        ))}
      </nav>
      <div class="vpn-tab">
        {note && <Notice tone={state === "up" ? "plain" : toneOf(state)}>{note}</Notice>}
        <Tab topology={topology} vpn={vpn} />
      </div>
    </Sheet>
  );
}
