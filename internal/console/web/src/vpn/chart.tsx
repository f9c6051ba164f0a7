import { Table2 } from "lucide";
import type { JSX } from "preact";
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import { time } from "../format";
import { useStore } from "../store";
import { theme } from "../theme";
import { Button } from "../ui/button";
import { Card } from "../ui/layout";
import { type Column, Table } from "../ui/table";
import { type Line, plotData, plotOptions, type Scale, type Steps } from "./plot";
import { latest, summarise } from "./series";

interface ChartProps {
  title: string;
  steps: Steps;
  lines: Line[];
  scale: Scale;
}

/** A Chart's legend gives the values under the cursor, or else the latest. It can turn into a table of all. */
export function Chart(props: ChartProps): JSX.Element {
  const { title, steps, lines, scale } = props;
  const [asTable, setAsTable] = useState(false);
  const [cursor, setCursor] = useState<number>();
  const last = latest(...lines.map((line) => line.values));
  const timeOf = (step: number): string => time(new Date((steps.start + step * steps.stepSeconds) * 1000).toISOString());
  const columns: Column<number>[] = [
    { title: "Time", cell: timeOf },
    ...lines.map((line): Column<number> => ({ title: line.name, cell: (step) => scale.format(line.values[step] ?? -1), kind: "number" })),
  ];
  const toggle = (
    <Button small kind="quiet" icon={Table2} label={`${title} as a table`} pressed={asTable} onClick={() => setAsTable(!asTable)} />
  );
  return (
    <Card title={title} actions={toggle}>
      <div class="chart">
        {last < 0 ? (
          <p class="muted">Nothing was measured in this time.</p>
        ) : asTable ? (
          // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls.
          <div class="chart-table" tabIndex={0}>
            <Table label={title} columns={columns} rows={Array.from({ length: last + 1 }, (_, i) => last - i)} />
          </div>
        ) : (
          <Plot {...props} onCursor={setCursor} />
        )}
      </div>
      <table class="legend" aria-label={`${title} in short`}>
        <thead>
          <tr>
            <td />
            <th scope="col">
              <bdi>{cursor === undefined ? "Latest" : timeOf(cursor)}</bdi>
            </th>
            <th scope="col">Mean</th>
            <th scope="col">Peak</th>
          </tr>
        </thead>
        <tbody>
          {lines.map(({ name, colour, level, values }) => {
            const { mean, peak } = summarise(values);
            return (
              <tr key={name}>
                <th scope="row">
                  <span class={level ? "swatch level" : "swatch"} style={{ color: `var(--${colour})` }} />
                  {name}
                </th>
                <td>{scale.format(values[cursor ?? last] ?? -1)}</td>
                <td>{scale.format(mean)}</td>
                <td>{scale.format(peak)}</td>
              </tr>
            );
          })}
        </tbody>
      </table>
    </Card>
  );
}

/** A Plot is made afresh only for other lines or colours. New values are drawn in place. */
function Plot({ title, steps, lines, scale, onCursor }: ChartProps & { onCursor: (step?: number) => void }): JSX.Element {
  const [box, plot] = [useRef<HTMLDivElement>(null), useRef<uPlot | undefined>(undefined)];
  const looks = JSON.stringify([useStore(theme), lines.map((line) => line.name)]);
  const data = useMemo(() => plotData(steps, lines), [steps, lines]);
  useLayoutEffect(() => {
    const element = box.current as HTMLElement;
    const made = new uPlot(plotOptions(element, lines, scale, onCursor), data, element);
    const resized = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: element.clientHeight }));
    resized.observe(element);
    plot.current = made;
    return () => {
      resized.disconnect();
      made.destroy();
      onCursor(undefined);
    };
  }, [looks]);
  useLayoutEffect(() => plot.current?.setData(data), [data]);
  return <div ref={box} class="plot" role="img" aria-label={`${title} over time`} />;
}
