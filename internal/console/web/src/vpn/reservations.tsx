import { Plus, Ticket } from "lucide";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { api } from "../api";
import { count, ms, rate, time } from "../format";
import type { Reservation } from "../gen/reservation_pb";
import { useNetwork } from "../network";
import { Ask, textOf } from "../ui/ask";
import { Button } from "../ui/button";
import { Field } from "../ui/form";
import { Card } from "../ui/layout";
import { Await, Empty, Notice, State } from "../ui/state";
import { type Column, Table } from "../ui/table";
import { Noted } from "./figures";
import { direction } from "./links";
import { obstacle } from "./rights";
import { lasting } from "./series";
import { type TabProps, usePoll, useSitePair } from "./tab";

const purpose = "A reservation guarantees one flow a part of the VPN's bandwidth, on every hop between two sites.";

export function Reservations({ vpn }: TabProps): JSX.Element {
  const hindrance = obstacle("reserve", useNetwork().me, vpn) || (vpn.sites.length < 2 ? "A reservation needs two sites." : "");
  if (vpn.signaling === "rsvp") return <List vpn={vpn} hindrance={hindrance} />;
  return (
    <Card title="Reservations">
      <Empty title="This VPN makes no reservations" icon={Ticket}>
        {purpose} {hindrance}
      </Empty>
    </Card>
  );
}

function List({ vpn, hindrance }: { vpn: TabProps["vpn"]; hindrance: string }): JSX.Element {
  const answer = usePoll((options) => api.reservations({ vpn: vpn.name }, options), [], 3000);
  const [making, setMaking] = useState(false);
  const [ending, setEnding] = useState<Reservation>();
  const columns: Column<Reservation>[] = [
    { title: "Flow", cell: (r) => <Noted note={r.match.replaceAll(/,(?=\w+=)/g, ", ")}>{direction([r.from, r.to])}</Noted> },
    {
      title: "ID",
      cell: (r) => (
        <Noted note={r.byHost && "by a host"}>
          <span class="mono unbroken">{r.id}</span>
        </Noted>
      ),
      kind: "wide",
    },
    {
      title: "State",
      cell: (r) => (
        <Noted note={r.problem}>
          <State is={r.state} />
        </Noted>
      ),
    },
    { title: "Hops", cell: (r) => r.hops.map((hop) => direction(hop.split(">"))).join(", "), kind: "wide" },
    { title: "Until", cell: (r) => (r.until ? time(r.until) : "released"), kind: "wide" },
    { title: "Rate", cell: (r) => <Noted note={r.delayMs > 0 && `within ${ms(r.delayMs)}`}>{rate(r.rate)}</Noted>, kind: "number" },
  ];
  if (!hindrance) {
    const cell = (r: Reservation): JSX.Element => (
      <Button small label={`Release ${r.id}`} onClick={() => setEnding(r)}>
        Release
      </Button>
    );
    columns.push({ title: "Release", cell, kind: "actions" });
  }
  const release = async ({ id }: Reservation): Promise<string> => {
    await api.release({ vpn: vpn.name, id });
    answer.refresh();
    return `Released ${id}.`;
  };
  const make = !hindrance && (
    <Button kind="primary" icon={Plus} onClick={() => setMaking(true)}>
      Reserve bandwidth
    </Button>
  );
  return (
    <Card title="Reservations" note={hindrance} actions={make}>
      <Await answer={answer} what="the reservations">
        {({ reservations, offline, nodes }) => {
          const dropping = nodes.filter((n) => n.malformed + n.excess > 0);
          const dropped = dropping.map((n) => `${n.node}: ${count(n.malformed)} malformed, ${count(n.excess)} in excess`);
          return (
            <>
              {offline.length > 0 && <Notice tone="warn">These nodes do not answer, so theirs are missing: {offline.join(", ")}.</Notice>}
              {dropped.length > 0 && <Notice tone="plain">RSVP messages were dropped at {dropped.join("; at ")}.</Notice>}
              {reservations.length > 0 ? (
                <Table label="Reservations" columns={columns} rows={reservations} keyOf={(r) => r.id} />
              ) : (
                <Empty title="Nothing is reserved" icon={Ticket}>
                  {purpose} Hosts can also ask for one by RSVP.
                </Empty>
              )}
            </>
          );
        }}
      </Await>
      {making && <Reserve vpn={vpn} onMade={answer.refresh} onClose={() => setMaking(false)} />}
      {ending && (
        <Ask title={`Release ${ending.id}?`} verb="Release" danger act={() => release(ending)} onClose={() => setEnding(undefined)}>
          <p>Its packets go on, in the class that they had before.</p>
        </Ask>
      )}
    </Card>
  );
}

function Reserve({ vpn, onMade, onClose }: { vpn: TabProps["vpn"]; onMade: () => void; onClose: () => void }): JSX.Element {
  const [from, to, sites] = useSitePair(vpn);
  const reserve = async (form: FormData): Promise<string> => {
    const number = (name: string): number => Number(textOf(form, name));
    const wanted = {
      rate: Math.round(number("rate") * 1e6),
      delayMs: number("delay"),
      packet: number("packet"),
      seconds: number("seconds"),
    };
    const made = await api.reserve({ vpn: vpn.name, from, to, match: textOf(form, "match"), ...wanted });
    onMade();
    return `Reserved ${rate(made.rate)} as ${made.id}.`;
  };
  return (
    <Ask title="Reserve bandwidth" verb="Reserve" act={reserve} onClose={onClose}>
      <div class="two">{sites}</div>
      <Field label="Match" hint="Any of protocol, port, source, destination, source_port, destination_port and dscp. Or all.">
        <input name="match" class="mono" required placeholder="protocol=udp,port=5004" spellcheck={false} autocapitalize="off" />
      </Field>
      <div class="two">
        <Field label="Rate in Mbit" hint="With tunnel headers">
          <input name="rate" type="number" required min="0.001" step="any" />
        </Field>
        <Field label="Lasts">
          <select name="seconds">
            <option value="0">Until released</option>
            {[600, 3600, 8 * 3600, 86400, 7 * 86400, 30 * 86400].map((seconds) => (
              <option key={seconds} value={seconds}>
                {lasting(seconds)}
              </option>
            ))}
          </select>
        </Field>
        <Field label="Delay in ms" hint="The longest wait on each hop">
          <input name="delay" type="number" min="0.001" step="any" placeholder="No bound" />
        </Field>
        <Field label="Packet in bytes" hint="For which the delay holds">
          <input name="packet" type="number" min="1" max={vpn.mtu} placeholder={String(vpn.mtu)} />
        </Field>
      </div>
    </Ask>
  );
}
