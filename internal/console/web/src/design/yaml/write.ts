import type { Data } from "./data";
import { column, type File, type Node } from "./tree";

/** A Style is a file's habits, which new text follows. */
export interface Style {
  json: boolean;
  indent: number;
  listIndent: number;
  /** What stands inside braces. */
  padding: string;
}

export function styleOf({ text, root }: File): Style {
  const indentOf = (kind: Node["kind"]): number | undefined => {
    const nested = root.entries.find((e) => e.value.block && e.value.kind === kind);
    return nested && column(text, nested.value.start) - column(text, nested.start);
  };
  const indent = indentOf("map") ?? 2;
  const json = !root.block && text[root.entries[0]?.start ?? 0] === '"';
  return { json, indent, listIndent: indentOf("list") ?? indent, padding: /[:-] \{( ?)[^\s}]/.exec(text)?.[1] ?? "" };
}

const plain = /^[\p{L}\p{N}_./](?:[\p{L}\p{N}\p{M}_./%+–'() -]*[\p{L}\p{N}\p{M}_./%+')-])?$/u;
// JSON leaves these as they are, but YAML forbids them or reads them as spaces and line ends.
const unprintable = /[\u007f-\u00a0\u2028\u2029\ufeff\ufffe\uffff]/g;

/** scalar writes a text that is safe anywhere, in the given quotes if it can. */
export function scalar(text: string, quote = ""): string {
  if (quote === "'" && !/[\p{C}\p{Zl}\p{Zp}\u00a0]/u.test(text)) return `'${text.replaceAll("'", "''")}'`;
  if (quote !== '"' && plain.test(text)) return text;
  return JSON.stringify(text).replace(unprintable, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** head writes what comes before a value. An item of a list has no key. */
export function head(key: string | undefined, style: Style): string {
  return key === undefined ? "-" : `${scalar(key, style.json ? '"' : "")}:`;
}

export function flow(data: Data, style: Style): string {
  if (data === null) return "~";
  if (typeof data === "string") return scalar(data, style.json && !/^(true|false|0|[1-9]\d{0,8})$/.test(data) ? '"' : "");
  if (Array.isArray(data)) return `[${data.map((item) => flow(item, style)).join(", ")}]`;
  const entries = Array.from(data, ([key, value]) => `${head(key, style)} ${flow(value, style)}`);
  return entries.length ? `{${style.padding}${entries.join(", ")}${style.padding}}` : "{}";
}

/** below gives the lines of a value under its key, with so many levels in block style. There are none if it belongs beside the key. */
export function below(data: Data, levels: number, style: Style): string[] {
  if (levels <= 0) return [];
  if (data instanceof Map)
    return indented(
      [...data].flatMap(([key, value]) => lines(key, value, levels - 1, style)),
      style.indent,
    );
  if (!Array.isArray(data) || data.every((item) => typeof item === "string")) return [];
  return indented(
    data.flatMap((item) => lines(undefined, item, levels - 1, style)),
    style.listIndent,
  );
}

/** lines writes an entry of a block collection. */
export function lines(key: string | undefined, data: Data, levels: number, style: Style): string[] {
  const [first, ...rest] = below(data, levels, style);
  if (first === undefined) return [`${head(key, style)} ${flow(data, style)}`];
  if (key !== undefined) return [head(key, style), first, ...rest];
  const indent = first.search(/\S/);
  return [`- ${first.slice(indent)}`, ...rest.map((line) => `  ${line.slice(indent)}`)];
}

export function indented(all: string[], by: number): string[] {
  return all.map((line) => " ".repeat(by) + line);
}

/** levelsOf counts how deep a value is written in block style. */
export function levelsOf(node: Node): number {
  return node.block ? 1 + node.entries.reduce((most, e) => Math.max(most, levelsOf(e.value)), 0) : 0;
}
