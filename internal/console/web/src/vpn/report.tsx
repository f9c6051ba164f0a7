import { toJsonString } from "@bufbuild/protobuf";
import { CalendarDays, Download } from "lucide";
import type { JSX } from "preact";
import { useMemo, useState } from "preact/hooks";
import { api } from "../api";
import { useAction, useAnswer } from "../call";
import { bytes, count, ms, percent, rate, time } from "../format";
import { type VirtualLinkReport, type VPNReport, VPNReportSchema } from "../gen/monitor_pb";
import { Button } from "../ui/button";
import { download } from "../ui/download";
import { Select } from "../ui/form";
import { Card } from "../ui/layout";
import { Await, Empty, Notice } from "../ui/state";
import { type Column, Table } from "../ui/table";
import { Figures, Noted } from "./figures";
import { direction, named } from "./links";
import { periodOf, periods } from "./period";
import { lasting, summarise } from "./series";
import type { TabProps } from "./tab";

// As the commands print it.
const json = { useProtoFieldName: true, alwaysEmitImplicit: true, prettySpaces: 2 };

export function Report({ vpn }: TabProps): JSX.Element {
  const [choice, setChoice] = useState("30");
  const [days, setDays] = useState<[string, string]>(["", ""]);
  const period = useMemo(() => periodOf(choice, days, new Date()), [choice, days]);
  const request = { vpn: vpn.name, ...period };
  const answer = useAnswer(async (options) => period && (await api.report(request, options)), [request]);
  const { busy, error, run } = useAction();
  const [report, name] = [answer.data, `${vpn.name}-report`];
  const saveCSV = (): Promise<boolean> => run(async () => download(`${name}.csv`, (await api.reportCSV(request)).text, "text/csv"));
  const saveJSON = (): void => report && download(`${name}.json`, `${toJsonString(VPNReportSchema, report, json)}\n`, "application/json");
  return (
    <>
      <div class="row">
        <Select label="Period" value={choice} options={periods} onChange={setChoice} />
        {choice === "days" && (
          <>
            <input type="date" aria-label="First day" value={days[0]} onChange={(e) => setDays([e.currentTarget.value, days[1]])} />
            <input type="date" aria-label="Last day" value={days[1]} onChange={(e) => setDays([days[0], e.currentTarget.value])} />
          </>
        )}
        <span class="row apart">
          <Button icon={Download} label="Download CSV" disabled={!report} busy={busy} onClick={saveCSV}>
            CSV
          </Button>
          <Button icon={Download} label="Download JSON" disabled={!report} onClick={saveJSON}>
            JSON
          </Button>
        </span>
      </div>
      {error && <Notice tone="bad">{error}</Notice>}
      {period ? (
        <Await answer={answer} what="the report">
          {(got) => got && <Findings vpn={vpn} report={got} />}
        </Await>
      ) : (
        <Empty title="Choose the days" icon={CalendarDays}>
          The first can't be after the last, or after today.
        </Empty>
      )}
    </>
  );
}

function Findings({ vpn, report }: { vpn: TabProps["vpn"]; report: VPNReport }): JSX.Element {
  const rows = report.virtualLinks;
  if (report.measuredSeconds <= 0) {
    return (
      <Empty title="Nothing was measured in this period" icon={CalendarDays}>
        Figures begin when the VPN is made. Try a later period.
      </Empty>
    );
  }
  const places = new Map(named(vpn.links).map((l) => [l.number, l.index]));
  const name = (l: VirtualLinkReport): string =>
    direction(l.between) + (places.get(l.virtualLink) ? ` (${places.get(l.virtualLink)})` : "");
  const kept = rows.map((l) => l.guaranteeKept).filter((share) => share >= 0);
  const total = (figure: "bytes" | "drops"): number => Math.max(0, summarise(rows.map((l) => l[figure])).sum);
  const columns: Column<VirtualLinkReport>[] = [
    { title: "Direction", cell: (l) => <Noted note={`${rate(l.guaranteed)} guaranteed`}>{name(l)}</Noted> },
    { title: "Carried", cell: (l) => bytes(l.bytes), kind: "wide number" },
    { title: "Mean", cell: (l) => rate(l.meanRate), kind: "wide number" },
    { title: "Peak", cell: (l) => rate(l.peakRate), kind: "wide number" },
    { title: "Drops", cell: (l) => count(l.drops), kind: "wide number" },
    { title: "Round trip", cell: (l) => ms(l.rttMs), kind: "wide number" },
    { title: "Loss", cell: (l) => percent(l.loss, 2), kind: "wide number" },
    { title: "Available", cell: (l) => percent(l.availability, 3), kind: "number" },
    { title: "Guarantee kept", cell: (l) => percent(l.guaranteeKept, 3), kind: "number" },
  ];
  return (
    <>
      <Figures
        of={[
          ["Availability", percent(report.availability, 3), "of the time, no site was cut off"],
          ["Guarantee kept", percent(kept.length ? Math.min(...kept) : -1, 3), "on the worst virtual link"],
          ["Carried", bytes(total("bytes")), `${count(total("drops"), "packet")} dropped`],
          [
            "Measured",
            lasting(report.measuredSeconds),
            report.drillSeconds > 0 ? `without ${lasting(report.drillSeconds)} of drills` : "of this period",
          ],
        ]}
      />
      {rows.length > 0 && (
        <Card title="Virtual links" note={`${time(report.since)} to ${time(report.until)}`}>
          <Table label="Report" columns={columns} rows={rows} />
        </Card>
      )}
    </>
  );
}
