import assert from "node:assert/strict";
import { test } from "node:test";
import { type Period, periodOf } from "./period";

test("periods follow the local calendar, and end by now", () => {
  process.env.TZ = "Europe/Paris";
  const of = (choice: string, first = "", last = ""): Period | undefined =>
    periodOf(choice, [first, last], new Date("2027-01-10T12:00:00.5Z"));
  assert.deepEqual(of("7"), { since: "2027-01-03T12:00:00Z", until: "2027-01-10T12:00:00Z" });
  assert.deepEqual(of("before"), { since: "2026-11-30T23:00:00Z", until: "2026-12-31T23:00:00Z" });
  assert.deepEqual(of("days", "2026-10-25", "2026-10-25"), { since: "2026-10-24T22:00:00Z", until: "2026-10-25T23:00:00Z" });
  assert.equal(of("days", "2027-01-09", "2027-02-01")?.until, "2027-01-10T12:00:00Z");
  assert.deepEqual(
    [of("days"), of("days", "2026-05-02", "2026-05-01"), of("days", "2027-02-01", "2027-02-02")],
    [undefined, undefined, undefined],
  );
});
