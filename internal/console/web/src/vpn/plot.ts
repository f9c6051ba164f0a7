import uPlot from "uplot";
import { colour } from "../theme";

export interface Line {
  name: string;
  /** A variable of theme.css. */
  colour: string;
  /** A level is a setting, which holds until it changes. Other lines are measurements. */
  level?: boolean;
  values: number[];
}

export interface Scale {
  format: (value: number) => string;
  /** The least that the axis reaches, so that a line of zeros has a scale. */
  least: number;
}

export interface Steps {
  start: number;
  stepSeconds: number;
}

const hour = new Intl.DateTimeFormat(undefined, { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
const day = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });

function tick(seconds: number): string {
  const at = new Date(seconds * 1000);
  return (at.getHours() || at.getMinutes() ? hour : day).format(at);
}

export function plotData({ start, stepSeconds }: Steps, lines: Line[]): uPlot.AlignedData {
  const times = (lines[0]?.values ?? []).map((_, i) => start + i * stepSeconds);
  return [times, ...lines.map((line) => line.values.map((v) => (v < 0 ? null : v)))];
}

/** alone finds the values between two gaps, which no line would show. */
function alone(plot: uPlot, series: number): number[] {
  const values = Array.from(plot.data[series] ?? []);
  return values.flatMap((v, i) => (v !== null && (values[i - 1] ?? null) === null && (values[i + 1] ?? null) === null ? i : []));
}

/** plotOptions takes its colours from the theme in force. All plots share one cursor. */
export function plotOptions(box: HTMLElement, lines: Line[], scale: Scale, onCursor: (step?: number) => void): uPlot.Options {
  const axis = {
    stroke: colour("muted"),
    font: `11px ${colour("sans")}`,
    ticks: { show: false },
    grid: { stroke: colour("line"), width: 1 },
  };
  const series = lines.map((line, i): uPlot.Series => {
    const stroke = colour(line.colour);
    if (line.level) return { stroke, width: 1.5, dash: [5, 4], paths: uPlot.paths.stepped?.({ align: 1 }), points: { show: false } };
    return { stroke, width: 1.5, fill: i ? undefined : `${stroke}22`, points: { show: false, filter: alone, size: 4, fill: stroke } };
  });
  return {
    width: box.clientWidth,
    height: box.clientHeight,
    padding: [12, 18, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false }, sync: { key: "vpn" }, points: { size: 7 } },
    scales: { y: { range: (_plot, _min, max) => [0, Math.max(scale.least, (max ?? 0) * 1.08)] } },
    axes: [
      { ...axis, size: 28, space: 72, values: (_, times) => times.map(tick) },
      { ...axis, size: 68, space: 32, values: (_, values) => values.map((v) => scale.format(v)) },
    ],
    series: [{}, ...series],
    hooks: { setCursor: [(plot) => onCursor(plot.cursor.idx ?? undefined)] },
  };
}
