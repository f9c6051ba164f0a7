import assert from "node:assert/strict";
import { test } from "node:test";
import { carry } from "./carry";
import { parse } from "./yaml/tree";

const base = "vpns:\n  a:\n    id: 1\n    routing: rip\n";

test("changes to neighbouring lines are both kept", () => {
  const [ours, theirs] = [base.replace("1", "2"), base.replace("rip", "spf # theirs")];
  assert.equal(carry(base, parse(ours), theirs), "vpns:\n  a:\n    id: 2\n    routing: spf # theirs\n");
});

test("lines that both add at one place stay in their VPNs", () => {
  const [setting, vpn] = ["    encryption: none\n", "  b:\n    id: 2\n"];
  assert.equal(carry(base, parse(base + setting), base + vpn), base + setting + vpn);
  assert.equal(carry(base, parse(base + vpn), base + setting), base + setting + vpn);
});

test("the same change is made once", () => {
  assert.equal(carry(base, parse(`# ours\n${base}  b: {}\n`), `${base}  b: {}\n`), `# ours\n${base}  b: {}\n`);
});

test("their change is never overwritten", () => {
  assert.throws(() => carry(base, parse(base.replace("1", "2")), base.replace("1", "3")), /Both change what was line 3/);
  assert.throws(() => carry(base, parse(`${base}  b: {id: 2}\n`), `${base}  b: {id: 3}\n`), /Both change the same thing/);
  assert.throws(() => carry(base, parse(`${base}    rekey: 1h\n`), "vpns:\n"), /Both change/);
});
