import { type Design, type Part, partsOf, pathOf } from "./model";
import { locate, type Path } from "./yaml/data";
import { type File, past } from "./yaml/tree";

/** Placed is a problem with the word that it points at, if it has a place in the file. */
export interface Placed {
  line: number;
  message: string;
  links: string[];
  range?: [number, number];
}

export function place(text: string, problems: { line: number; column: number; message: string; links: string[] }[]): Placed[] {
  const lines = problems.length ? text.split("\n") : [];
  let next = 0;
  const starts = lines.map((line) => {
    next += line.length + 1;
    return next - line.length - 1;
  });
  return problems.map(({ line, column, message, links }) => {
    const start = starts[line - 1];
    if (start === undefined) return { line, message, links };
    // A column counts characters, of which some take two places in a string.
    const from = start + [...(lines[line - 1] ?? "")].slice(0, Math.max(0, column - 1)).join("").length;
    return { line, message, links, range: [from, past(/[[{].*[\]}]|.[^\s,:\]}]*/uy, text, from)] };
  });
}

export function rangeOf(file: File, path: Path): [number, number] | undefined {
  const entry = locate(file, path);
  return entry && [entry.start, entry.value.end];
}

/** within gives the problems that lie in a value, wherever that is written. */
export function within(file: File, path: Path, problems: Placed[]): Placed[] {
  const entry = problems.length ? locate(file, path) : undefined;
  if (!entry) return [];
  const { start, end } = entry.value.target ?? entry.value;
  return problems.filter(({ range: [at = -1] = [] }) => (entry.start <= at && at <= entry.value.end) || (start <= at && at <= end));
}

/** partAt gives the innermost part of a VPN that a problem lies in. */
export function partAt(file: File, design: Design, problem: Placed): Part | undefined {
  return partsOf(design).findLast((part) => within(file, pathOf(design.name, part), [problem]).length > 0);
}
