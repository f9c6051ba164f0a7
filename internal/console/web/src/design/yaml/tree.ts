import { isAlias, isCollection, isMap, isPair, isScalar, type ParsedNode, parseDocument } from "yaml";

/** A Refusal says why a text can't be read or edited, in words for the user. */
export class Refusal extends Error {}

/** A Node is a value and its place in the text, without its anchor and the comments after it. */
export interface Node {
  kind: "scalar" | "alias" | "list" | "map";
  start: number;
  end: number;
  /** A scalar's value, or an alias's name. */
  text: string;
  block: boolean;
  entries: Entry[];
  anchor?: string;
  target?: Node;
}

export interface Entry {
  start: number;
  /** Just after its ":" or "-". */
  lead: number;
  key?: Node;
  value: Node;
}

/** A Slot is an entry with the collection that it is written in. */
export interface Slot {
  parent: Node;
  entry: Entry;
}

export interface File {
  text: string;
  root: Node;
  /** The aliases of each node that has any, in file order. */
  aliases: Map<Node, Slot[]>;
}

export function lineStart(text: string, at: number): number {
  return at ? text.lastIndexOf("\n", at - 1) + 1 : 0;
}

export function lineEnd(text: string, at: number): number {
  const end = text.indexOf("\n", at);
  return end < 0 ? text.length : end;
}

export function column(text: string, at: number): number {
  return at - lineStart(text, at);
}

export function startsLine(text: string, at: number): boolean {
  return text.slice(lineStart(text, at), at).trim() === "";
}

/** past gives the end of what a sticky pattern matches at a place, or else that place. */
export function past(pattern: RegExp, text: string, at: number): number {
  pattern.lastIndex = at;
  return pattern.test(text) ? pattern.lastIndex : at;
}

/** changed gives the one range of a text that must be replaced to make another. */
export function changed(before: string, after: string): { from: number; to: number; insert: string } {
  const most = Math.min(before.length, after.length);
  let [head, tail] = [0, 0];
  while (head < most && before.charCodeAt(head) === after.charCodeAt(head)) head++;
  while (head + tail < most && before.charCodeAt(before.length - tail - 1) === after.charCodeAt(after.length - tail - 1)) tail++;
  return { from: head, to: before.length - tail, insert: after.slice(head, after.length - tail) };
}

function convert(text: string, parsed: ParsedNode | null, at: number): Node {
  const [start, end] = parsed?.range ?? [at, at];
  const node: Node = { kind: "scalar", start, end, text: "", block: false, entries: [], anchor: parsed?.anchor };
  if (isAlias(parsed)) return { ...node, kind: "alias", text: parsed.source };
  if (!isCollection(parsed)) {
    while (node.end > at && /\s/.test(text.charAt(node.end - 1))) node.end--;
    node.end = Math.max(node.end, at);
    return { ...node, start: node.end > start && end > start ? start : node.end, text: isScalar(parsed) ? String(parsed.value ?? "") : "" };
  }
  node.kind = isMap(parsed) ? "map" : "list";
  node.block = !parsed.flow;
  let next = node.block ? start : past(/[[{]/y, text, start);
  for (const item of parsed.items) {
    const from = past(/(?:[\s,]|#.*)*/y, text, next);
    const key = isPair(item) ? convert(text, item.key, from) : undefined;
    const lead = key ? past(/\s*:/y, text, key.end) : from + Number(node.block);
    const value = convert(text, isPair(item) ? item.value : item, lead);
    node.entries.push({ start: from, lead, key, value });
    next = value.end;
  }
  if (node.block) node.end = next;
  return node;
}

/** read parses a part of a text. Its places count from the start of that part. */
function read(whole: string, from: number, to: number): Node {
  const text = whole.slice(from, to).replaceAll("\u00a0", " ");
  // In the failsafe schema, no and 007 are text. The search for duplicate keys is quadratic, and the controller reports them.
  const { errors, contents } = parseDocument(text, { schema: "failsafe", uniqueKeys: false, prettyErrors: false });
  if (errors[0]) throw unreadable(whole, from + errors[0].pos[0], errors[0].message);
  return convert(text, contents, 0);
}

function unreadable(text: string, at: number, why: string): Refusal {
  return new Refusal(`Line ${text.slice(0, at).split("\n").length} can't be read: ${why}. Mend it in the YAML, or undo.`);
}

function moved(node: Node, by: number): Node {
  const { kind, start, end, text, block, anchor } = node;
  return { kind, start: start + by, end: end + by, text, block, entries: node.entries.map((e) => movedEntry(e, by)), anchor };
}

function movedEntry({ start, lead, key, value }: Entry, by: number): Entry {
  return { start: start + by, lead: lead + by, key: key && moved(key, by), value: moved(value, by) };
}

/** spliced gives a block collection with some entries replaced, and the later ones moved. */
function spliced(node: Node, i: number, j: number, fresh: Entry[], by: number): Node {
  const entries = [
    ...node.entries.slice(0, i).map((e) => movedEntry(e, 0)),
    ...fresh,
    ...node.entries.slice(j).map((e) => movedEntry(e, by)),
  ];
  return { ...node, entries, start: entries[0]?.start ?? 0, end: entries.at(-1)?.value.end ?? 0 };
}

/** reread parses only the VPNs, routers or links that have changed, if it can: all of a large file takes a second. */
function reread({ text: before, root }: File, text: string): Node | undefined {
  const [change, by] = [changed(before, text), text.length - before.length];
  const k = root.entries.findLastIndex((e) => e.start < change.from);
  const section = root.entries[k];
  if (!root.block || !section?.value.block) return undefined;
  const { entries, kind, start } = section.value;
  const starts = entries.map((e) => lineStart(before, e.start));
  const i = starts.findLastIndex((at) => at < change.from);
  const j = starts.findLastIndex((at) => at <= change.to) + 1;
  const [from, to] = [starts[i], starts[j] ?? root.entries[k + 1]?.start ?? before.length];
  if (from === undefined || (change.to >= to && to < before.length)) return undefined;

  const indent = column(before, start);
  const indents = Array.from(text.slice(from, to + by).matchAll(/^ *(?=[^ #\n])/gm), ([spaces]) => spaces.length);
  if (indent === 0 || indents[0] !== indent || indents.some((n) => n < indent)) return undefined;
  const part = read(text, from, to + by);
  if (part.kind !== kind || !part.block || column(text, from + part.start) !== indent) return undefined;
  const value = spliced(section.value, i, j, moved(part, from).entries, by);
  return spliced(root, k, k + 1, [{ ...section, value }], by);
}

function link(text: string, root: Node): File {
  const [anchors, aliases] = [new Map<string, Node>(), new Map<Node, Slot[]>()];
  const visit = (node: Node, slot?: Slot): void => {
    if (node.kind === "alias") {
      const target = anchors.get(node.text);
      if (!target || target.end > node.start) throw unreadable(text, node.start, `no value before it has the anchor &${node.text}`);
      node.target = target;
      if (slot) aliases.get(target)?.push(slot) ?? aliases.set(target, [slot]);
    }
    if (node.anchor) anchors.set(node.anchor, node);
    for (const entry of node.entries) {
      if (entry.key) visit(entry.key);
      visit(entry.value, { parent: node, entry });
    }
  };
  visit(root);
  return { text, root, aliases };
}

/** parse reads a text whose lines end in "\n". An earlier version of it makes that quicker. */
export function parse(text: string, earlier?: File): File {
  if (text === earlier?.text) return earlier;
  return link(text, (earlier && reread(earlier, text)) ?? read(text, 0, text.length));
}
