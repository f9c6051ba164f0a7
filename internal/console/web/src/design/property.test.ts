import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { test } from "node:test";
import { parse as load, stringify } from "yaml";
import { type Data, locate, meaning, type Path } from "./yaml/data";
import { Edit } from "./yaml/edit";
import { type File, lineEnd, parse } from "./yaml/tree";

const folder = "../../../examples";
const examples = readdirSync(folder)
  .filter((name) => name.endsWith(".yaml"))
  .map((name) => readFileSync(`${folder}/${name}`, "utf8"));
const rounds = Number(process.env.ROUNDS ?? 1);

const merging = `vpns:
  a: &a # one
    routing: &r rip
    links: &l
    - &first {between: [w, e], bandwidth: 1M} # two
    - <<: *first
      cost: 2 # three
    sites: &s {
      x: &x {at: w}, # four
      y: {<<: *x, vlan: 2} # five
      }
  b:
    <<: *a # six
    sites: {<<: [*s], z: *x}
  c: *a
  d: {routing: *r, links: *l}`;

type Random = <T>(of: readonly T[]) => T;

function seeded(seed: number): Random {
  let state = seed + 1;
  return (of) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return of[Math.floor((state / 2 ** 32) * of.length)] as (typeof of)[number];
  };
}

/** unshared is the library's own reading of a text, as a tree in which nothing occurs twice. */
function unshared(text: string): Data {
  const copy = (data: Data): Data =>
    data instanceof Map ? new Map(Array.from(data, ([k, v]) => [k, copy(v)])) : Array.isArray(data) ? data.map(copy) : data;
  return copy(load(text, { schema: "failsafe", merge: true, mapAsMap: true, maxAliasCount: -1 }));
}

function* walk(data: Data, path: Path): Generator<[Path, Data]> {
  yield [path, data];
  if (data && typeof data === "object") for (const [step, inner] of data.entries()) yield* walk(inner, [...path, step]);
}

const words = ["no", "007", "__proto__", "tromsø", "10Mbit", "a: b", "x, y]", "*s", "it's", "one\ntwo", "2001:db8::1/64"];

function value(pick: Random, depth: number): Data {
  const inner = (): Data[] => Array.from({ length: pick([0, 1, 2]) }, () => value(pick, depth - 1));
  if (depth === 0 || pick([true, false])) return pick(words);
  return pick([true, false]) ? inner() : new Map(inner().map((v, i) => [`k${i}`, v]));
}

function comments(text: string): string[] {
  return text.match(/#.*/g) ?? [];
}

/** step makes one random change to a file, and the same to plain data. It returns the comments that may go. */
function step(pick: Random, edit: Edit, data: Data, fresh: string): string[] {
  const places = [...walk(data, [])].filter(([, at]) => at && typeof at === "object");
  const [above, holder] = pick(places) as [Path, Data[] | Map<string, Data>];
  const key = pick([...holder.keys()]) as string & number;
  const act = key === undefined || above.length === 0 ? "add" : pick(["add", "set", "remove", "rename"]);
  const [path, made] = [[...above, key], value(pick, 2)];
  const { text } = edit.file;
  const entry = act === "add" ? undefined : locate(edit.file, path);
  if (act === "add") {
    edit.set([...above, Array.isArray(holder) ? holder.length : fresh], made);
    Array.isArray(holder) ? holder.push(made) : holder.set(fresh, made);
  } else if (act === "set") {
    edit.set(path, made);
    Array.isArray(holder) ? holder.splice(key, 1, made) : holder.set(key, made);
  } else if (act === "rename" && holder instanceof Map) {
    edit.rename(path, fresh);
    holder.set(fresh, holder.get(key) as Data).delete(key);
    return [];
  } else {
    edit.remove(path);
    Array.isArray(holder) ? holder.splice(key, 1) : holder.delete(key);
  }
  return entry ? comments(text.slice(entry.start, lineEnd(text, entry.value.end))) : [];
}

test("random edits give the intended data, and keep the other comments", () => {
  const plain = load(examples[0] as string, { schema: "failsafe" });
  const json = JSON.stringify(plain, null, 2);
  const files = [...examples, merging, merging, json, stringify(plain, { indent: 4, indentSeq: false }).trimEnd()];
  for (let seed = 0; seed < rounds * files.length; seed++) {
    const [pick, text] = [seeded(seed), files[seed % files.length] as string];
    const [edit, data] = [new Edit(parse(text)), unshared(text)];
    for (let i = 0; i < 12; i++) {
      const before = edit.file.text;
      try {
        const gone = step(pick, edit, data, `new${i}`);
        assert.deepEqual(unshared(edit.file.text), data);
        const kept = (all: string): string[] =>
          comments(all)
            .filter((c) => !gone.includes(c))
            .sort();
        assert.deepEqual(kept(edit.file.text), kept(before));
        if (text === json) JSON.parse(edit.file.text);
      } catch (e) {
        assert.fail(`seed ${seed}, edit ${i}: ${e}\n${before}\nbecame\n${edit.file.text}`);
      }
    }
  }
});

test("reading only what was typed gives the same as reading all", () => {
  const typed = ["", "", " ", "  ", "\n", "\n  ", "#", "x", ": ", "- ", "{", "]", '"', "|", "&s ", "*sites", "\nx:\n", "\n  x: y\n"];
  const places = (file: File): unknown => [meaning(file), JSON.stringify(file.root, (key, is) => (key === "target" ? is?.start : is))];
  const outcome = (text: string, earlier?: File): unknown => {
    try {
      return places(parse(text, earlier));
    } catch (e) {
      assert.match(String(e), /can't be read/);
      return "unreadable";
    }
  };
  for (const [seed, text] of [...examples, merging].entries()) {
    const [pick, file, offsets] = [seeded(seed), parse(text), Array.from(text, (_, i) => i + 1)];
    for (let i = 0; i < 12 * rounds; i++) {
      const at = pick(offsets);
      const after = text.slice(0, at) + pick(typed) + text.slice(at + pick([0, 0, 1, 2, 40]));
      assert.deepEqual(outcome(after, file), outcome(after), after);
    }
  }
});
