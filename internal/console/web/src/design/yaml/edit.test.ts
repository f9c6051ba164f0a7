import assert from "node:assert/strict";
import { test } from "node:test";
import { fields, get, keysOf, meaning } from "./data";
import { Edit } from "./edit";
import { parse } from "./tree";

function edited(text: string, make: (edit: Edit) => void): string {
  const edit = new Edit(parse(text));
  make(edit);
  return edit.file.text;
}

const site = fields({ at: "w", addresses: ["10.1.1.1/24"] });
const newVPN = (e: Edit): void => {
  e.set(["vpns", "b"], new Map());
  e.set(["vpns", "b", "links", 0], fields({ between: ["w", "e"] }));
};
const setB = (e: Edit): void => e.set(["a", "b"], "new");
const removeB = (e: Edit): void => e.remove(["a", "b"]);

const cases: [name: string, before: string, make: (edit: Edit) => void, after: string][] = [
  ["a value keeps its spacing and comment", "a:\n  b:   old   # why\n", setB, "a:\n  b:   new   # why\n"],
  ["single quotes stay", "a: {b: 'old'}", setB, "a: {b: 'new'}"],
  ["double quotes stay", 'a: { "b": "old" }', setB, 'a: { "b": "new" }'],
  ["keys are in any case", "A:\n  B: old\n", setB, "A:\n  B: new\n"],
  ["names are not", "vpns: {Bank: {}}", (e) => e.set(["vpns", "bank"], new Map()), "vpns: {Bank: {}, bank: {}}"],
  ["names are compared composed", "vpns: {e\u0301: {id: 1}}", (e) => e.set(["vpns", "\u00e9", "id"], "2"), "vpns: {e\u0301: {id: 2}}"],
  ["no and 007 are names", "vpns: {no: {}, 007: {}, 7: {}}", (e) => e.rename(["vpns", "007"], "null"), "vpns: {no: {}, null: {}, 7: {}}"],
  ["an empty value is filled", "a:\n  b:   # why\n", setB, "a:\n  b: new   # why\n"],
  ["a block scalar keeps its remark", "a:\n  b: | # why\n    one\n    two\n  c: d\n", setB, "a:\n  b: new # why\n  c: d\n"],
  ["an unused anchor stays", "a:\n  b: &x old\n", setB, "a:\n  b: &x new\n"],
  ["a no-break space stays", "a:\n\u00a0\u00a0b:\u00a0old\n", setB, "a:\n\u00a0\u00a0b:\u00a0new\n"],
  ["vpns is missing", "version: 1", newVPN, "version: 1\nvpns:\n  b:\n    links:\n      - {between: [w, e]}"],
  ["vpns is empty", "vpns: # none\n", newVPN, "vpns: # none\n  b:\n    links:\n      - {between: [w, e]}\n"],
  ["vpns is null", "vpns: null\nx: y\n", newVPN, "vpns:\n  b:\n    links:\n      - {between: [w, e]}\nx: y\n"],
  ["vpns is {}", "vpns: {} # none\n", newVPN, "vpns: # none\n  b:\n    links:\n      - {between: [w, e]}\n"],
  ["vpns is in flow style", "vpns: {a: {}}\n", newVPN, "vpns: {a: {}, b: {links: [{between: [w, e]}]}}\n"],
  [
    "indentation is followed",
    "links:\n- x\nvpns:\n    a: {}\n",
    newVPN,
    "links:\n- x\nvpns:\n    a: {}\n    b:\n        links:\n        - {between: [w, e]}\n",
  ],
  [
    "JSON stays JSON",
    '{\n  "vpns": {\n    "a": {}\n  }\n}\n',
    (e) => e.set(["vpns", "007"], fields({ id: "7", description: "007", self_service: "true" })),
    '{\n  "vpns": {\n    "a": {},\n    "007": {"id": 7, "description": "007", "self_service": true}\n  }\n}\n',
  ],
  [
    "a site follows its neighbour's style",
    "vpns:\n  a:\n    sites:\n      x:\n        at: e\n        # about x\n# the end\n",
    (e) => e.set(["vpns", "a", "sites", "y"], site),
    "vpns:\n  a:\n    sites:\n      x:\n        at: e\n        # about x\n      y:\n        at: w\n        addresses: [10.1.1.1/24]\n# the end\n",
  ],
  ["alignment is followed", "a:\n  long: 1\n  c:    2\n", setB, "a:\n  long: 1\n  c:    2\n  b:    new\n"],
  ["empty lines between entries are followed", "a:\n  c: 1\n\n  d: 2\n", setB, "a:\n  c: 1\n\n  d: 2\n\n  b: new\n"],
  [
    "a setting goes above the lists",
    "vpns:\n  a: # x\n    # the links\n    links: []\n",
    (e) => e.set(["vpns", "a", "routing"], "rip"),
    "vpns:\n  a: # x\n    routing: rip\n    # the links\n    links: []\n",
  ],
  ["a comment in braces stays with its entry", "a: {\n  c: 1 # why\n }\n", setB, "a: {\n  c: 1, # why\n  b: new\n }\n"],
  [
    "a list changes by its items",
    "a:\n  - x # one\n  - y # two\n",
    (e) => e.set(["a"], ["x", "z", "w"]),
    "a:\n  - x # one\n  - z # two\n  - w\n",
  ],
  ["removing leaves the comments around", "a:\n  # above\n  b: 1 # own\n  # below\n  c: 2", removeB, "a:\n  # above\n  # below\n  c: 2"],
  ["removing the last line adds no line end", "a:\n  c: 2\n  b: 1", removeB, "a:\n  c: 2"],
  ["removing the only entry", "a: # why\n  b: 1\nc: 2\n", removeB, "a: {} # why\nc: 2\n"],
  ["removing from braces, first", "a: { b: 1, c: 2 }", removeB, "a: { c: 2 }"],
  ["removing from braces, last", "a: { c: 2, b: 1 }", removeB, "a: { c: 2 }"],
  ["removing from JSON", '{"a": {\n  "c": 2,\n  "b": 1\n}}', removeB, '{"a": {\n  "c": 2\n}}'],
  ["removing after a dash", "a:\n  - b: 1\n    c: 2\n", (e) => e.remove(["a", 0, "b"]), "a:\n  - c: 2\n"],
  ["an alias gives way to a copy", "x: &s\n  b: old\na: *s # why\n", setB, "x: &s\n  b: old\na: # why\n  b: new\n"],
  ["an anchor moves to its first alias", "a: &s\n  b: old\nx: *s\ny: *s\n", setB, "a:\n  b: new\nx: &s\n  b: old\ny: *s\n"],
  ["so does one in what is removed", "a: {b: [&s one], c: 2}\nx: *s\ny: *s\n", removeB, "a: {c: 2}\nx: &s one\ny: *s\n"],
  ["so does one that is merged", "a: &s {b: old}\nx:\n  <<: *s\n", setB, "a: {b: new}\nx:\n  <<: &s {b: old}\n"],
  ["a merged key is overridden", "x: &s {b: old}\na:\n  <<: *s\n", setB, "x: &s {b: old}\na:\n  <<: *s\n  b: new\n"],
  ["a merge gives way to remove its key", "x: &s {b: 1, c: 2}\na:\n  <<: *s\n  b: 3\n", removeB, "x: &s {b: 1, c: 2}\na:\n  c: 2\n"],
];

for (const [name, before, make, after] of cases) test(name, () => assert.equal(edited(before, make), after));

test("merged classes keep their order", () => {
  const before = "x: &s {one: {rate: 1M}, two: {rate: 1M}}\nclasses:\n  <<: *s\n  three: {}\n";
  const after = edited(before, (e) => e.set(["classes", "two", "rate"], "2M"));
  assert.deepEqual(keysOf(get(meaning(parse(after)), "classes")), ["one", "two", "three"]);
});

test("text that looks like YAML stays text", () => {
  const texts = [
    "a: b",
    "x # y",
    "- z",
    "*s",
    "&s",
    "{a}",
    "a, b]",
    "it's",
    '"',
    "\\",
    "a\nb: c",
    "a\tb",
    "~",
    "|",
    "---",
    "\u0085\u00a0\u2028",
  ];
  for (const before of ["a: x\n", "{a: x}", "a: 'x'", '{"a": "x"}']) {
    for (const text of texts) assert.equal(get(meaning(parse(edited(before, (e) => e.set(["a"], text)))), "a"), text);
  }
});

test("what can't be edited safely is refused", () => {
  assert.throws(() => edited("a:\n  b: 1\n  b: 2\n", removeB), /"a.b" is written, this change would alter more/);
  assert.throws(() => edited("a: text\n", setB), /"a" is not a mapping/);
  assert.throws(() => edited("# nothing\n", setB), /no "key: value" entries/);
  assert.throws(() => edited("a: {b: 1, c: 2}", (e) => e.rename(["a", "b"], "c")), /"c" is taken/);
});

test("what can't be read names its line", () => {
  assert.throws(() => parse("a: 1\nb: c: d\n"), /Line 2 can't be read/);
  assert.throws(() => parse("a:\n  b: 1\n  c: d: e\n", parse("a:\n  b: 1\n  c: d\n")), /Line 3 can't be read/);
  assert.throws(() => parse("a: *s\n"), /Line 1 .* anchor &s/);
  assert.throws(() => parse("a: &s [*s]\n"), /anchor &s/);
  assert.throws(() => parse("a: 1\n---\nb: 2\n"), /Line 2 can't be read/);
});

test("nested aliases multiply nothing", () => {
  const levels = Array.from({ length: 60 }, (_, i) => `k${i + 1}: &k${i + 1} [*k${i}, *k${i}]\n`).join("");
  assert.ok(edited(`a: {b: old}\nk0: &k0 x\n${levels}`, setB).startsWith("a: {b: new}"));
});
