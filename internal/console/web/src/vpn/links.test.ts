import assert from "node:assert/strict";
import { test } from "node:test";
import type { TopologyVirtualLink } from "../gen/topology_pb";
import { named } from "./links";

test("only parallel virtual links are numbered, whichever way they are written", () => {
  const links = ["a b", "a __proto__", "b a"].map((ends) => ({ between: ends.split(" ") }) as TopologyVirtualLink);
  assert.deepEqual(
    named(links).map((l) => l.name),
    ["a – b (1)", "a – __proto__", "b – a (2)"],
  );
});
