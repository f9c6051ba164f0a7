import assert from "node:assert/strict";
import { test } from "node:test";
import { few, percent, rate } from "./format";

test("rates are in powers of 1000", () => {
  assert.deepEqual([0, 999.6, 7_800_000, 153_450_000, 25e9, -1].map(rate), ["0 bit", "1 kbit", "7.8 Mbit", "153 Mbit", "25 Gbit", "–"]);
});

test("a share is never rounded to all or none", () => {
  assert.deepEqual(
    [0, 0.00001, 0.5, 0.9999999, 1, 1.5].map((share) => percent(share, 2)),
    ["0%", "<0.01%", "50%", "99.99%", "100%", "150%"],
  );
});

test("a list is cut only where that makes it shorter", () => {
  assert.deepEqual([few([]), few([..."abcd"]), few([..."abcde"], "\n")], ["", "a, b, c, d", "a\nb\nc\nand 2 more"]);
});
