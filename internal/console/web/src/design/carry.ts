import { diffArrays } from "diff";
import { type Data, keysOf, meaning, same } from "./yaml/data";
import { type File, parse, Refusal } from "./yaml/tree";

/** A Hunk replaces some lines of the file that both sides started from. */
interface Hunk {
  from: number;
  to: number;
  lines: string[];
}

function hunks(base: string[], text: string): Hunk[] {
  const changes = diffArrays(base, text.split("\n"), { timeout: 2000 });
  if (!changes) throw new Refusal("The files differ too much.");
  const all: Hunk[] = [];
  let at = 0;
  for (const { added, removed, value } of changes) {
    const to = added ? at : at + value.length;
    if (added || removed) {
      if (all.at(-1)?.to !== at) all.push({ from: at, to, lines: [] });
      Object.assign(all.at(-1) as Hunk, added ? { lines: value } : { to });
    }
    at = to;
  }
  return all;
}

function patched(base: string[], all: Hunk[]): string {
  const parts: string[][] = [];
  let previous: Hunk | undefined;
  for (const hunk of all.toSorted((a, b) => a.from - b.from || a.to - b.to)) {
    if (JSON.stringify(hunk) === JSON.stringify(previous)) continue;
    if (previous && hunk.from < previous.to) throw new Refusal(`Both change what was line ${hunk.from + 1}.`);
    parts.push(base.slice(previous?.to, hunk.from), hunk.lines);
    previous = hunk;
  }
  return [...parts, base.slice(previous?.to)].flat().join("\n");
}

type Maybe = Data | undefined;

/** keepsBoth reports whether a result means both changes. Lines that merge cleanly can still land in the wrong VPN. */
function keepsBoth(base: Maybe, ours: Maybe, theirs: Maybe, result: Maybe): boolean {
  if (same(base, ours)) return same(result, theirs);
  if (same(base, theirs) || same(ours, theirs)) return same(result, ours);
  if (Array.isArray(base) && Array.isArray(ours) && Array.isArray(theirs) && Array.isArray(result)) {
    const has = (list: Data[], item: Data): boolean => list.some((other) => same(item, other));
    return [...ours, ...theirs].every((item) => has(base, item) || has(result, item));
  }
  if (!(ours instanceof Map && theirs instanceof Map && result instanceof Map)) return false;
  const keys = new Set([base, ours, theirs, result].flatMap(keysOf));
  return [...keys].every((key) =>
    keepsBoth(base instanceof Map ? base.get(key) : undefined, ours.get(key), theirs.get(key), result.get(key)),
  );
}

/** carry makes our changes to a file on top of theirs, or refuses if either would be lost. */
export function carry(base: string, ours: File, theirs: string): string {
  const lines = base.split("\n");
  const sides = [hunks(lines, theirs), hunks(lines, ours.text)];
  const meant = (text: string): Data => meaning(parse(text, ours));
  // Where both add lines at one place, only one order may be right.
  for (const order of [sides, sides.toReversed()]) {
    const text = patched(lines, order.flat());
    try {
      if (keepsBoth(meant(base), meaning(ours), meant(theirs), meant(text))) return text;
    } catch (e) {
      if (!(e instanceof Refusal)) throw e;
    }
  }
  throw new Refusal("Both change the same thing.");
}
