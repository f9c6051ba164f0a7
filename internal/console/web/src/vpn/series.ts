// Sums over the values of a Series, in which -1 is a gap.
import type { Series } from "../gen/monitor_pb";

export interface Summary {
  mean: number;
  peak: number;
  sum: number;
}

export function summarise(values: readonly number[]): Summary {
  const measured = values.filter((v) => v >= 0);
  const sum = measured.reduce((all, v) => all + v, 0);
  return measured.length ? { mean: sum / measured.length, peak: Math.max(...measured), sum } : { mean: -1, peak: -1, sum: -1 };
}

/** latest is the last step in which anything was measured, or -1. */
export function latest(...lines: (readonly number[])[]): number {
  return Math.max(-1, ...lines.map((values) => values.findLastIndex((v) => v >= 0)));
}

/** borrowed is the part of a step's rate that is above its guarantee. */
export function borrowed({ rate, guaranteed }: Pick<Series, "rate" | "guaranteed">, step: number): number {
  const [used = -1, own = -1] = [rate[step], guaranteed[step]];
  return used < 0 || own < 0 ? -1 : Math.max(0, used - own);
}

/** lasting puts a length of time into words, in the largest unit that it fills twice. */
export function lasting(seconds: number): string {
  const units = { day: 86400, hour: 3600, minute: 60 };
  const [unit, size] = Object.entries(units).find(([, n]) => seconds === n || seconds >= 2 * n) ?? ["second", 1];
  return new Intl.NumberFormat("en", { style: "unit", unit, unitDisplay: "long", maximumFractionDigits: 1 }).format(seconds / size);
}
