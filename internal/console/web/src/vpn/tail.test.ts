import assert from "node:assert/strict";
import { test } from "node:test";
import { tail } from "./tail";

test("a log loses whole lines, unless one is too long by itself", () => {
  assert.equal(tail("one\n", "two\n", 8), "one\ntwo\n");
  assert.equal(tail("one\ntwo\n", "six\n", 8), "two\nsix\n");
  assert.equal(tail("one\ntwo\n", "four\n", 8), "four\n");
  assert.equal(tail("one\n", "0123456789\n", 8), "3456789\n");
});
