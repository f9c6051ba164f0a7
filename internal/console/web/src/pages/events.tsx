import { Activity } from "lucide";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { api } from "../api";
import { useAnswer, useRefresh } from "../call";
import { few, matches, time } from "../format";
import type { Event } from "../gen/event_pb";
import { useNetwork } from "../network";
import { Filter } from "../ui/form";
import { Card, Sheet } from "../ui/layout";
import { Await, Empty, State } from "../ui/state";
import { type Column, Table } from "../ui/table";

export function EventsPage(): JSX.Element {
  return (
    <Sheet title="Events" note="What links and routers have done, and drills. New ones appear by themselves.">
      <Events />
    </Sheet>
  );
}

function subject({ kind, name }: Event): string {
  if (kind === "drill") return `Drill on ${name}`;
  return name ? `${kind === "link" ? "Link" : "Router"} ${name}` : "A link beneath the VPN";
}

/** Events lists all of them, or those that have touched one VPN. */
export function Events({ vpn }: { vpn?: string }): JSX.Element {
  const { me, news } = useNetwork();
  const answer = useAnswer((options) => api.events({}, options), []);
  useRefresh(answer, news);
  const [filter, setFilter] = useState("");
  const columns: Column<Event>[] = [
    { title: "Time", cell: (e) => <time dateTime={e.time}>{time(e.time)}</time> },
    {
      title: "What",
      cell: (e) => (
        <>
          {subject(e)}
          <small>{e.cause}</small>
        </>
      ),
    },
    { title: "State", cell: (e) => <State is={e.state} /> },
  ];
  if (me.role !== "tenant") columns.push({ title: "Seen by", cell: (e) => e.seenBy, kind: "wide" });
  if (!vpn) columns.push({ title: "VPNs", cell: (e) => few(e.vpns), kind: "wide" });
  return (
    <Card title="Latest first" actions={<Filter label="Find an event" value={filter} onChange={setFilter} />}>
      <Await answer={answer} what="the events">
        {({ events }) => {
          const found = events.filter((e) => (!vpn || e.vpns.includes(vpn)) && matches(filter, subject(e), e.state, e.cause, ...e.vpns));
          return found.length > 0 ? (
            <Table label="Events" columns={columns} rows={found.reverse()} keyOf={(e) => e.id} />
          ) : (
            <Empty title={filter ? "No event matches" : "Nothing has happened"} icon={Activity}>
              {filter ? "Try fewer letters." : "Failures and repairs appear here. To rehearse one, start a drill on a VPN's virtual link."}
            </Empty>
          );
        }}
      </Await>
    </Card>
  );
}
