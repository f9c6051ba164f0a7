const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3, useGrouping: false });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

/** What the API gives as -1 was not measured. */
export const unmeasured = "–";

function scaled(value: number, units: string[]): string {
  if (value < 0) return unmeasured;
  let step = 0;
  for (; value >= 999.5 && step < units.length - 1; step++) value /= 1000;
  return `${(step ? digits : whole).format(value)} ${units[step]}`;
}

export function rate(bitsPerSecond: number): string {
  return scaled(bitsPerSecond, ["bit", "kbit", "Mbit", "Gbit", "Tbit"]);
}

export function bytes(n: number): string {
  return scaled(n, ["B", "kB", "MB", "GB", "TB", "PB"]);
}

export function ms(milliseconds: number): string {
  return milliseconds < 0 ? unmeasured : `${digits.format(milliseconds)} ms`;
}

/** percent never rounds a share up to all, or down to none. */
export function percent(share: number, decimals = 0): string {
  if (share < 0) return unmeasured;
  const step = 10 ** -decimals;
  if (share > 0 && share * 100 < step) return `<${step.toFixed(decimals)}%`;
  return `${Number((share < 1 ? Math.min(share * 100, 100 - step) : share * 100).toFixed(decimals))}%`;
}

export function count(n: number, noun = ""): string {
  return noun ? `${whole.format(n)} ${noun}${n === 1 ? "" : "s"}` : whole.format(n);
}

export function pair(between: readonly string[]): string {
  return between.join(" – ");
}

/** few cuts a long list short. */
export function few(all: readonly string[], between = ", "): string {
  return (all.length > 4 ? [...all.slice(0, 3), `and ${count(all.length - 3)} more`] : all).join(between);
}

const clock = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });

export function time(stamp: string): string {
  return stamp ? clock.format(new Date(stamp)) : unmeasured;
}

/** matches reports whether any of the texts has what the user typed into a filter. */
export function matches(filter: string, ...texts: string[]): boolean {
  const wanted = filter.trim().normalize().toLowerCase();
  return texts.some((text) => text.toLowerCase().includes(wanted));
}
