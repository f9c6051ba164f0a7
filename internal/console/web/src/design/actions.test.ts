import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import * as actions from "./actions";
import { designOf } from "./model";
import { partAt, place } from "./problems";
import { get, meaning, textsOf } from "./yaml/data";
import { Edit } from "./yaml/edit";
import { parse } from "./yaml/tree";

const head = "routers: {w: {}, e: {}, s: {}}\nvpns:\n";
const two = `${head}  a:
    links:
      - {between: [w, e]}
      - {between: [e, s]}
    sites:
      x: {at: w, addresses: 10.1.1.1/24, routes: {10.2.0.0/15: 10.1.1.9}}
      y: {at: e, bgp: {backup_for: x}}
    remote_users: {at: e}
    imports: {b: {at: e}}
  b:
    imports: {a: [10.1.1.0/24]}
`;

function edited(text: string, make: (edit: Edit) => unknown): string {
  const edit = new Edit(parse(text));
  make(edit);
  return edit.file.text;
}

test("a VPN is drawn from nothing", () => {
  const text = edited(head, (e) => {
    const vpn = actions.addVPN(e, " __proto__ ");
    actions.addNode(e, vpn, "w");
    actions.addVirtualLink(e, vpn, "w", actions.addNode(e, vpn, "w").id);
    actions.addSite(e, vpn, "w");
    actions.addSite(e, vpn, "w-2");
    actions.addClass(e, vpn, actions.addClass(e, vpn));
  });
  const drawn = `  __proto__:
    nodes:
      w: {router: w}
      w-2: {router: w}
    links:
      - {between: [w, w-2], bandwidth: 1Mbit}
    sites:
      site1: {at: w, addresses: [10.1.1.1/24]}
      site2: {at: w-2, addresses: [10.2.1.1/24]}
    classes:
      class1: {match: {}, rate: 10%, classes: {class1: {match: {}, rate: 10%}}}
`;
  assert.equal(text, head + drawn);
});

test("a new site's subnet avoids routes too", () => {
  assert.match(
    edited(two, (e) => actions.addSite(e, "a", "s")),
    /site1: {at: s, addresses: \[10\.4\.1\.1\/24\]}/,
  );
});

test("references follow a new name", () => {
  const node = edited(two, (e) => actions.renamePart(e, "a", { kind: "node", id: "e" }, "no"));
  assert.equal(node, two.replace(/(?<=[ [])e(?=[,\]}])/g, "no").replace("  b:\n", "    nodes:\n      no: {router: e}\n  b:\n"));
  assert.equal(
    edited(two, (e) => actions.renamePart(e, "a", { kind: "site", id: "x" }, "007")),
    two.replace(/\bx\b/g, "007"),
  );
  assert.equal(
    edited(two, (e) => actions.renameVPN(e, "a", "z")),
    two.replace(/\ba:/g, "z:"),
  );
});

test("a node that moves takes a name that fits its router", () => {
  const text = edited(two, (e) => actions.moveNode(e, "a", "w", "s"));
  assert.deepEqual(designOf(meaning(parse(text)), "a")?.nodes[0], { name: "s-2", router: "s" });
  assert.match(text, /between: \[s-2, e\].*x: {at: s-2/s);
});

test("what depends on a part goes with it", () => {
  const text = edited(two, (e) => actions.removePart(e, "a", { kind: "node", id: "w" }));
  assert.equal(text, two.replace(/.*(\[w, e\]|x: {at).*\n/g, "").replace("backup_for: x", ""));
  assert.equal(
    edited(two, (e) => actions.removeVPN(e, "a")),
    `${head}  b: {}\n`,
  );
});

test("refusals say why", () => {
  const node = { kind: "node", id: "e" } as const;
  assert.throws(() => edited(two, (e) => actions.removePart(e, "a", node)), /"imports" is at node "e"/);
  assert.throws(() => edited(head, (e) => actions.addVPN(e, "a b")), /1 to 63 letters/);
  assert.throws(() => edited(two, (e) => actions.addVPN(e, "b")), /"b" is taken/);
  assert.throws(() => edited(two, (e) => actions.renamePart(e, "a", node, "s")), /"s" is taken/);
  assert.throws(() => edited(two, (e) => actions.addVirtualLink(e, "a", "w", "w")), /two different nodes/);
});

test("a single value for a list stays one while it can", () => {
  const path = ["vpns", "a", "sites", "x", "addresses"];
  assert.match(
    edited(two, (e) => actions.setValue(e, path, ["10.9.1.1/24"])),
    /addresses: 10\.9\.1\.1\/24,/,
  );
  assert.match(
    edited(two, (e) => actions.setValue(e, path, ["10.9.1.1/24", "fd00::1/64"])),
    /addresses: \[10\.9\.1\.1\/24, "fd00::1\/64"\],/,
  );
});

const customers = readFileSync("../../../examples/three-customers.yaml", "utf8");

test("VPNs that share their sites are edited one at a time", () => {
  const names = ["bank", "clinic", "school"];
  for (const vpn of names) {
    const after = meaning(parse(edited(customers, (e) => e.set(["vpns", vpn, "sites", "hq", "at"], "south"))));
    const places = names.flatMap((name) => textsOf(get(after, "vpns", name, "sites", "hq", "at")));
    assert.deepEqual(
      places,
      names.map((name) => (name === vpn ? "south" : "west")),
    );
  }
});

test("a problem leads to its part, also through an alias", () => {
  const file = parse(customers);
  const line = customers.split("\n").findIndex((l) => l.includes("branch:")) + 1;
  const [problem, nowhere] = place(
    customers,
    [line, 0].map((at) => ({ line: at, column: 20, message: "", links: [] })),
  );
  assert.equal(customers.slice(...problem.range), "east");
  assert.deepEqual(partAt(file, designOf(meaning(file), "school"), problem), { kind: "site", id: "branch" });
  assert.equal(partAt(file, designOf(meaning(file), "school"), nowhere), undefined);
});
