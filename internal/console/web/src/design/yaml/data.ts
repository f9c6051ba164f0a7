import type { Entry, File, Node } from "./tree";

/** Data is what a file means: aliases and merge keys are resolved, and keys are as the controller compares them. */
export type Data = null | string | Data[] | Map<string, Data>;

export type Step = string | number;
export type Path = readonly Step[];

const byName = new Set<Step>(["routers", "vpns", "nodes", "sites", "classes", "delegates", "imports"]);

/** namedBelow reports whether the keys one step down are names, in which letter case matters. */
export function namedBelow(named: boolean, step: Step): boolean {
  return !named && byName.has(step);
}

export function namedAt(path: Path): boolean {
  return path.reduce(namedBelow, false);
}

export function keyOf({ key }: Entry, named: boolean): string {
  const text = (key?.target ?? key)?.text.trim().normalize() ?? "";
  return named ? text : text.toLowerCase();
}

export function isMerge({ key }: Entry): boolean {
  return key?.text === "<<" && key.end - key.start === 2;
}

// What aliases share is worked out once, so that nesting them multiplies nothing.
const known = [new WeakMap<Node, Data>(), new WeakMap<Node, Data>()] as const;

export function dataOf(written: Node, named: boolean): Data {
  const node = written.target ?? written;
  if (node.kind === "scalar") return node.end - node.start === node.text.length && /^~?$/.test(node.text) ? null : node.text;
  const cache = node.anchor ? known[named ? 1 : 0] : undefined;
  const data = cache?.get(node) ?? (node.kind === "list" ? node.entries.map((e) => dataOf(e.value, false)) : mapping(node, named));
  cache?.set(node, data);
  return data;
}

function mapping(node: Node, named: boolean): Map<string, Data> {
  const map = new Map<string, Data>();
  for (const entry of node.entries) {
    if (isMerge(entry)) {
      const own = new Set(node.entries.map((e) => keyOf(e, named)));
      for (const [key, value] of merged(entry, named)) if (!own.has(key)) map.set(key, value);
    } else {
      const key = keyOf(entry, named);
      if (!map.has(key)) map.set(key, dataOf(entry.value, namedBelow(named, key)));
    }
  }
  return map;
}

function sources({ value }: Entry): Node[] {
  return value.kind === "list" ? value.entries.map((e) => e.value) : [value];
}

/** merged gives what a merge key brings. Earlier mappings beat later ones. */
export function merged(entry: Entry, named: boolean): Map<string, Data> {
  const map = new Map<string, Data>();
  for (const source of sources(entry)) for (const [key, value] of entriesOf(dataOf(source, named))) if (!map.has(key)) map.set(key, value);
  return map;
}

const meanings = new WeakMap<File, Data>();

export function meaning(file: File): Data {
  const data = meanings.get(file) ?? dataOf(file.root, false);
  meanings.set(file, data);
  return data;
}

export function get(data: Data | undefined, ...path: Path): Data | undefined {
  return path.reduce((at, step) => (at instanceof Map ? at.get(String(step)) : Array.isArray(at) ? at[step as number] : undefined), data);
}

export function entriesOf(data: Data | undefined): [string, Data][] {
  return data instanceof Map ? [...data] : [];
}

export function keysOf(data: Data | undefined): string[] {
  return data instanceof Map ? [...data.keys()] : [];
}

export function itemsOf(data: Data | undefined): Data[] {
  return Array.isArray(data) ? data : [];
}

export function textOf(data: Data | undefined): string {
  return typeof data === "string" ? data.trim().normalize() : "";
}

/** textsOf takes a single value as a list of one. */
export function textsOf(data: Data | undefined): string[] {
  return typeof data === "string" ? [textOf(data)] : itemsOf(data).map(textOf);
}

export function fields(of: Record<string, Data>): Map<string, Data> {
  return new Map(Object.entries(of));
}

export function same(a: Data | undefined, b: Data | undefined, seen = new Map<Data, Data>()): boolean {
  if (a === b) return true;
  if (!a || !b || typeof a === "string") return false;
  if (seen.get(a) === b) return true;
  seen.set(a, b);
  if (Array.isArray(a)) return Array.isArray(b) && a.length === b.length && a.every((item, i) => same(item, b[i], seen));
  if (!(b instanceof Map) || a.size !== b.size) return false;
  for (const [key, value] of a) if (!same(value, b.get(key), seen)) return false;
  return true;
}

/** ownEntry finds an entry that is written in a collection itself. */
export function ownEntry(node: Node, step: Step, named: boolean): Entry | undefined {
  return node.kind === "list" ? node.entries[step as number] : node.entries.find((e) => keyOf(e, named) === step);
}

function entryIn(written: Node, step: Step, named: boolean): Entry | undefined {
  const node = written.target ?? written;
  const own = ownEntry(node, step, named);
  if (own) return own;
  const source = node.entries
    .filter(isMerge)
    .flatMap(sources)
    .find((s) => get(dataOf(s, named), step) !== undefined);
  return source && entryIn(source, step, named);
}

/** locate finds where a value is written, through aliases and merge keys. */
export function locate(file: File, path: Path): Entry | undefined {
  let [entry, named]: [Entry | undefined, boolean] = [{ start: 0, lead: 0, value: file.root }, false];
  for (const step of path) [entry, named] = [entry && entryIn(entry.value, step, named), namedBelow(named, step)];
  return entry;
}

/** pathAt gives the path of the innermost entry that is written at a place. */
export function pathAt(file: File, at: number): Path {
  const path: Step[] = [];
  for (let node = file.root; ; ) {
    const i = node.entries.findIndex((e) => e.start <= at && at <= e.value.end);
    const entry = node.entries[i];
    if (!entry) return path;
    if (!isMerge(entry)) path.push(entry.key ? keyOf(entry, namedAt(path)) : i);
    node = entry.value;
  }
}
