import { ArrowLeftRight } from "lucide";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { api } from "../api";
import { count, ms, percent, rate, unmeasured } from "../format";
import type { Series, SeriesResponse } from "../gen/monitor_pb";
import { Button } from "../ui/button";
import { Select } from "../ui/form";
import { Card } from "../ui/layout";
import { Await, Badge, Empty } from "../ui/state";
import { type Column, Table, useFirst } from "../ui/table";
import { Chart } from "./chart";
import { Use } from "./figures";
import { direction, type NamedLink, named } from "./links";
import { NoVirtualLinks } from "./overview";
import type { Line, Scale } from "./plot";
import { borrowed, lasting, latest, summarise } from "./series";
import { type TabProps, useChoice, usePoll } from "./tab";

const spans = [900, 3600, 6 * 3600, 86400, 7 * 86400, 30 * 86400].map((s) => [String(s), `Last ${lasting(s).replace(/^1 /, "")}`] as const);
const fraction = new Intl.NumberFormat("en", { maximumSignificantDigits: 3, notation: "compact" });

const rates: Scale = { format: rate, least: 1000 };
const packets: Scale = { format: (n) => (n < 0 ? unmeasured : `${fraction.format(n)} /s`), least: 1 };
const delays: Scale = { format: ms, least: 1 };
const shares: Scale = { format: (share) => percent(share, 2), least: 0.01 };

export function Traffic({ vpn }: TabProps): JSX.Element {
  const links = named(vpn.links);
  const [number, setNumber] = useChoice(links.map((l) => String(l.number)));
  const link = links.find((l) => String(l.number) === number);
  return link ? <LinkTraffic vpn={vpn.name} links={links} link={link} onLink={setNumber} /> : <NoVirtualLinks />;
}

interface LinkTrafficProps {
  vpn: string;
  links: NamedLink[];
  link: NamedLink;
  onLink: (number: string) => void;
}

function LinkTraffic({ vpn, links, link, onLink }: LinkTrafficProps): JSX.Element {
  const [back, setBack] = useState(false);
  const [span, setSpan] = useChoice(spans.map(([seconds]) => seconds));
  const request = { vpn, virtualLink: link.number, seconds: Number(span) };
  const answer = usePoll((options) => api.series(request, options), [request], request.seconds > 900 ? 20_000 : 2500);
  const between = back ? link.between.toReversed() : link.between;
  return (
    <>
      <div class="row">
        <Select label="Virtual link" value={String(link.number)} options={links.map((l) => [String(l.number), l.name])} onChange={onLink} />
        <Button icon={ArrowLeftRight} label={`${direction(between)}: change the direction`} onClick={() => setBack(!back)}>
          <span class="cut">{direction(between)}</span>
        </Button>
        <span class="apart">
          <Select label="Span" value={span} options={spans} onChange={setSpan} />
        </span>
      </div>
      <Await answer={answer} what="the figures">
        {(steps) => <Charts steps={steps} series={steps.series.filter((s) => s.between[0] === between[0])} />}
      </Await>
    </>
  );
}

function use({ rate, guaranteed }: Series): Line[] {
  return [
    { name: "Used", colour: "accent", values: rate },
    { name: "Guaranteed", colour: "muted", values: guaranteed, level: true },
  ];
}

function Charts({ steps, series }: { steps: SeriesResponse; series: Series[] }): JSX.Element {
  const [whole, ...classes] = series;
  // Without classes of its own, the default class would only repeat the whole.
  const [first, more] = useFirst(classes.length > 1 ? classes : [], 9);
  if (!whole || latest(whole.rate, whole.rttMs) < 0) {
    return <Empty title="Nothing was measured in this time">A new virtual link has figures within a minute. Or try another span.</Empty>;
  }
  const { drops, rttMs, loss } = whole;
  return (
    <>
      <div class="charts whole">
        <Chart title="Bandwidth" steps={steps} scale={rates} lines={use(whole)} />
      </div>
      <div class="charts">
        <Chart title="Drops" steps={steps} scale={packets} lines={[{ name: "Packets", colour: "bad", values: drops }]} />
        <Chart title="Round trip" steps={steps} scale={delays} lines={[{ name: "Probes", colour: "load", values: rttMs }]} />
        <Chart title="Loss" steps={steps} scale={shares} lines={[{ name: "Probes", colour: "busy", values: loss }]} />
      </div>
      <ClassTree series={series} step={latest(whole.rate)} seconds={steps.stepSeconds} />
      <div class="charts">
        {first.map((c) => (
          <Chart key={keyOf(c)} title={c.class} steps={steps} scale={rates} lines={use(c)} />
        ))}
      </div>
      {more}
    </>
  );
}

function keyOf(s: Series): string {
  return `${s.kind} ${s.class}`;
}

function ClassTree({ series, step, seconds }: { series: Series[]; step: number; seconds: number }): JSX.Element {
  const now = (values: number[]): number => values[step] ?? -1;
  const name = (s: Series): JSX.Element => {
    const path = s.class.split("/");
    if (!s.class) return <strong>Virtual link</strong>;
    return (
      <span class="branch" style={{ marginLeft: `${(path.length - 1) * 18}px` }}>
        <span class="unseen">{path.slice(0, -1).join(" ")} </span>
        {path.at(-1)} {/^(reservation|added)$/.test(s.kind) && <Badge tone="accent">{s.kind}</Badge>}{" "}
        {now(s.rate) < 0 && <Badge tone="plain">ended</Badge>}
      </span>
    );
  };
  const dropped = ({ drops }: Series): string => (latest(drops) < 0 ? unmeasured : count(summarise(drops).sum * seconds));
  const columns: Column<Series>[] = [
    { title: "Class", cell: name },
    { title: "Used of guaranteed", cell: (s) => <Use used={now(s.rate)} of={now(s.guaranteed)} format={rate} /> },
    { title: "Borrowed", cell: (s) => rate(borrowed(s, step)), kind: "wide number" },
    { title: "Peak", cell: (s) => rate(summarise(s.rate).peak), kind: "wide number" },
    { title: "Drops", cell: dropped, kind: "number" },
  ];
  return (
    <Card
      title="Classes"
      note={`Use is over the latest ${lasting(seconds).replace(/^1 /, "")}. Peaks and dropped packets are over the whole span.`}
    >
      <Table label="Classes" columns={columns} rows={series} keyOf={keyOf} />
    </Card>
  );
}
