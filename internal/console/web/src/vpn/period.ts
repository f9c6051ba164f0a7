export interface Period {
  since: string;
  until: string;
}

export const periods = [
  ["30", "Last 30 days"],
  ["7", "Last 7 days"],
  ["1", "Last 24 hours"],
  ["month", "This month"],
  ["before", "Last month"],
  ["days", "Other days"],
] as const;

function stamp(ms: number): string {
  return new Date(ms).toISOString().replace(/\.\d+/, "");
}

/** periodOf counts days and months in local time. The days are like 2026-12-24, and both are included. */
export function periodOf(choice: string, days: [string, string], now: Date): Period | undefined {
  const month = (ahead: number): number => new Date(now.getFullYear(), now.getMonth() + ahead).getTime();
  let [since, until] = [now.getTime() - Number(choice) * 86_400_000, now.getTime()];
  if (choice === "month") since = month(0);
  if (choice === "before") [since, until] = [month(-1), month(0)];
  if (choice === "days") [since, until] = [Date.parse(`${days[0]}T00:00`), Math.min(until, Date.parse(`${days[1]}T24:00`))];
  return since < until ? { since: stamp(since), until: stamp(until) } : undefined;
}
