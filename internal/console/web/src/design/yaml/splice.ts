// Each function here gives a file's text with one entry changed, and all other bytes as they were.
import type { Data } from "./data";
import { column, type Entry, type File, lineEnd, lineStart, type Node, past, type Slot, startsLine } from "./tree";
import { below, flow, head, indented, lines, scalar, styleOf } from "./write";

function put(text: string, from: number, to: number, insert = ""): string {
  return text.slice(0, from) + insert + text.slice(to);
}

function putLines(text: string, at: number, all: string[], indent: number): string {
  return put(text, at, at, `\n${indented(all, indent).join("\n")}`);
}

/** spaceBefore gives the start of the spaces that end at a place. */
function spaceBefore(text: string, at: number): number {
  let start = at;
  while (text[start - 1] === " ") start--;
  return start;
}

function quoteOf(text: string, node: Node): string {
  return node.kind === "scalar" && node.end > node.start ? (/["']/.exec(text.charAt(node.start))?.[0] ?? "") : "";
}

/** replaceValue writes so many levels in block style, where that can stand. */
export function replaceValue(file: File, { parent, entry }: Slot, data: Data, levels: number, anchor = ""): string {
  const [{ text }, { value }, style] = [file, entry, styleOf(file)];
  const mark = anchor && ` &${anchor}`;
  const under = parent.block && entry.key ? below(data, levels, style) : [];
  const beside = !text.slice(entry.lead, value.start).includes("\n");
  if (under.length && beside) {
    const filled = putLines(text, lineEnd(text, value.end), under, column(text, entry.start));
    return put(filled, spaceBefore(text, value.start), value.end, mark);
  }
  const quote = quoteOf(text, value);
  const written = `${mark} ${typeof data === "string" && quote ? scalar(data, quote) : flow(data, style)}`;
  if (value.start === value.end) return put(text, value.start, value.end, written);
  if (value.block && !beside) {
    const emptied = put(text, lineStart(text, value.start) - 1, lineEnd(text, value.end));
    const at = past(/(?: +[&!]\S*)*/y, text, entry.lead);
    return put(emptied, at, at, written);
  }
  const remark = /^[|>]\S*( +#.*)/.exec(text.slice(value.start, value.end))?.[1] ?? "";
  return put(text, value.start, value.end, written.slice(1) + remark);
}

export function replaceKey(file: File, key: Node, name: string): string {
  return put(file.text, key.start, key.end, scalar(name, quoteOf(file.text, key)));
}

export function dropAnchor({ text }: File, { anchor, start }: Node): string {
  const at = text.lastIndexOf(`&${anchor}`, start);
  const end = at + `&${anchor}`.length;
  return /^ +[^ #\n]/.test(text.slice(end, lineEnd(text, end)))
    ? put(text, at, past(/ +/y, text, end))
    : put(text, spaceBefore(text, at), end);
}

/** tail gives the end of an entry's last line, or of the comments that are indented under it. */
function tail(text: string, entry: Entry): number {
  return past(new RegExp(`(?:\\n {${column(text, entry.start) + 1},}#.*)*`, "y"), text, lineEnd(text, entry.value.end));
}

/** insertEntry adds an entry so that it has the given index. */
export function insertEntry(file: File, parent: Node, index: number, key: string | undefined, data: Data, levels: number): string {
  const [{ text }, style] = [file, styleOf(file)];
  const [before, previous] = [parent.entries[index - 2], parent.entries[index - 1]];
  if (!parent.block) return insertInFlow(text, parent, previous, `${key === undefined ? "" : `${head(key, style)} `}${flow(data, style)}`);

  const [all, indent] = [lines(key, data, levels, style), column(text, parent.start)];
  if (!previous) {
    if (!startsLine(text, parent.start))
      return put(text, parent.start, parent.start, `${all.join(`\n${" ".repeat(indent)}`)}\n${" ".repeat(indent)}`);
    // The comments above the first entry are about that.
    let at = lineStart(text, parent.start) - 1;
    while (/^ *#/.test(text.slice(lineStart(text, at), at))) at = lineStart(text, at) - 1;
    return putLines(text, at, all, indent);
  }
  const [last, other] = [previous, before].map((e) => (e && !e.value.block ? e.value.start - e.start : 0));
  if (key !== undefined && all.length === 1 && last && last === other && [previous, before].some((e) => e && e.value.start > e.lead + 1))
    all[0] = `${head(key, style).padEnd(last - 1)} ${flow(data, style)}`;
  const at = tail(text, previous);
  const spaced = before && index === parent.entries.length && /\n *\n/.test(text.slice(before.value.end, previous.start));
  return spaced ? putLines(put(text, at, at, "\n"), at + 1, all, indent) : putLines(text, at, all, indent);
}

function insertInFlow(text: string, parent: Node, previous: Entry | undefined, written: string): string {
  if (!previous) {
    const at = parent.entries[0]?.start ?? parent.start + 1;
    return put(text, at, at, parent.entries.length ? `${written}, ` : written);
  }
  const { end } = previous.value;
  if (!startsLine(text, previous.start)) return put(text, end, end, `, ${written}`);
  const line = `\n${" ".repeat(column(text, previous.start))}${written}`;
  const [stop, rest] = [lineEnd(text, end), /^ *(,?) *(#.*)?$/.exec(text.slice(end, lineEnd(text, end)))];
  if (!rest) return put(text, end, end, `,${line}`);
  return rest[1] ? put(text, stop, stop, `${line},`) : put(put(text, stop, stop, line), end, end, ",");
}

/** removeEntry takes the comments in an entry and at the end of its last line with it. A block collection must have another. */
export function removeEntry({ text }: File, { parent, entry }: Slot): string {
  if (!parent.block) return removeFromFlow(text, parent, entry);
  const end = lineEnd(text, entry.value.end);
  if (!startsLine(text, entry.start)) return put(text, entry.start, past(/\s*/y, text, end));
  const start = lineStart(text, entry.start);
  if (start === 0) return text.slice(end + 1);
  // Of the empty lines on both sides, one is enough.
  const [gapAbove, gapBelow] = [text[start - 2] === "\n", (text[end + 1] ?? "\n") === "\n"];
  if (gapAbove && gapBelow) return put(text, start - 2, end);
  return put(text, start - 1, entry === parent.entries[0] && text[end + 1] === "\n" ? end + 1 : end);
}

function removeFromFlow(text: string, parent: Node, entry: Entry): string {
  const commaAfter = (e: Entry): number => past(/(?:\s|#.*)*/y, text, e.value.end);
  const [own, previous] = [commaAfter(entry), parent.entries[parent.entries.indexOf(entry) - 1]];
  const followed = text[own] === ",";
  const rest = followed ? put(text, own, own + 1) : text;
  const end = past(/ */y, rest, entry.value.end);
  let cut: string;
  if (startsLine(text, entry.start) && /^(#|$)/.test(rest.slice(end, lineEnd(rest, end))))
    cut = put(rest, lineStart(rest, entry.start) - 1, lineEnd(rest, end));
  else if (followed && !/[#\n]/.test(rest.charAt(end))) cut = put(rest, entry.start, end);
  else cut = put(rest, startsLine(text, entry.start) ? entry.start : spaceBefore(rest, entry.start), entry.value.end);
  return previous && !followed ? put(cut, commaAfter(previous), commaAfter(previous) + 1) : cut;
}

/** liftComments moves the comments that removing an entry would take to lines of their own above it. */
export function liftComments({ text }: File, { parent, entry }: Slot): string {
  const scalars = (node: Node): Node[] =>
    node.kind === "scalar" ? [node] : node.entries.flatMap((e) => [e.key ?? [], e.value].flat().flatMap(scalars));
  const [quoted, start] = [scalars(entry.value), lineStart(text, entry.start)];
  const end = parent.block || startsLine(text, entry.start) ? past(/ *,? *#.*/y, text, entry.value.end) : entry.value.end;
  const comments: string[] = [];
  const bare = text.slice(entry.start, end).replace(/ +(#.*)/g, (all, comment: string, at: number) => {
    if (quoted.some((s) => s.start <= entry.start + at && entry.start + at < s.end)) return all;
    comments.push(`${text.slice(start, past(/ */y, text, start))}${comment}\n`);
    return "";
  });
  return put(put(text, entry.start, end, bare), start, start, comments.join(""));
}
