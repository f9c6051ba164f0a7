import assert from "node:assert/strict";
import { test } from "node:test";
import { borrowed, lasting, latest, summarise } from "./series";

test("gaps count for nothing", () => {
  assert.deepEqual(summarise([-1, 0, 6, -1]), { mean: 3, peak: 6, sum: 6 });
  assert.deepEqual(summarise([-1]), { mean: -1, peak: -1, sum: -1 });
  assert.deepEqual([latest([1, -1, -1], [1, 0, -1]), latest([-1]), latest()], [1, -1, -1]);
  const series = { rate: [5, 1, -1], guaranteed: [2, 2, 2] };
  assert.deepEqual(
    [0, 1, 2, -1].map((step) => borrowed(series, step)),
    [3, 0, -1, -1],
  );
});

test("a length of time has a unit that suits it", () => {
  assert.deepEqual([5, 60, 90, 5400, 86400, 216000].map(lasting), [
    "5 seconds",
    "1 minute",
    "90 seconds",
    "90 minutes",
    "1 day",
    "2.5 days",
  ]);
});
