import {
  type Data,
  dataOf,
  get,
  isMerge,
  keyOf,
  meaning,
  merged,
  namedAt,
  namedBelow,
  ownEntry,
  type Path,
  pathAt,
  type Step,
  same,
} from "./data";
import { dropAnchor, insertEntry, liftComments, removeEntry, replaceKey, replaceValue } from "./splice";
import { type File, type Node, parse, Refusal, type Slot } from "./tree";
import { levelsOf } from "./write";

// Unless its neighbours differ, a VPN's sites and links each take one line, and what holds them is in block style.
const blockDepth = 4;

/** altered gives data with another value at a path, or none. */
function altered(data: Data | undefined, [step, ...rest]: Path, value: Data | undefined): Data | undefined {
  if (step === undefined) return value;
  const inner = altered(get(data, step), rest, value);
  if (Array.isArray(data)) return data.toSpliced(step as number, 1, ...(inner === undefined ? [] : [inner]));
  const map = new Map(data as Map<string, Data>);
  if (inner === undefined) map.delete(step as string);
  else map.set(step as string, inner);
  return map;
}

export function taken(name: string): Refusal {
  return new Refusal(`The name "${name}" is taken. Choose another.`);
}

function isCollection(data: Data | undefined): data is Data[] | Map<string, Data> {
  return typeof data === "object" && data !== null;
}

/**
 * An Edit changes a file's text in small steps, and checks that each means what it should and nothing else.
 * After a Refusal it must be dropped.
 */
export class Edit {
  file: File;
  /** Where an alias or a merge key gave way to a copy, so that the change stays in one place. */
  copies: Path[] = [];

  constructor(file: File) {
    this.file = file;
  }

  get(path: Path): Data | undefined {
    return get(meaning(this.file), ...path);
  }

  /** set makes what is missing on the way. The index just past a list's end appends to it. */
  set(path: Path, value: Data): void {
    const [old, above, step] = [this.get(path), path.slice(0, -1), path.at(-1)];
    if (same(old, value)) return;
    if (step === undefined) throw new Refusal('The file has no "key: value" entries yet. Start it with "version: 1".');
    if (Array.isArray(old) && Array.isArray(value) && old.length && value.length) {
      for (const [i, item] of value.entries()) this.set([...path, i], item);
      for (let i = old.length - 1; i >= value.length; i--) this.remove([...path, i]);
      return;
    }
    const holder = this.get(above);
    const alone = typeof step === "number" ? [value] : new Map([[step, value]]);
    if (holder === undefined || holder === null || (typeof holder === "string" && /^null$/i.test(holder))) {
      this.set(above, alone);
      return;
    }
    if (!isCollection(holder) || Array.isArray(holder) !== Array.isArray(alone))
      throw new Refusal(`"${above.join(".")}" is not ${Array.isArray(alone) ? "a list" : "a mapping"}. Mend it in the YAML first.`);

    this.#checked(path, altered(meaning(this.file), path, value), () => {
      while (this.#unshare(path, "set"));
      const [slot, outer] = [this.#slot(path), this.#slot(above)];
      const parent = outer?.entry.value ?? this.file.root;
      if (slot) this.#write(replaceValue(this.file, slot, value, blockDepth - path.length));
      else if (outer && above.length < blockDepth && /^. *.$/.test(this.file.text.slice(parent.start, parent.end)))
        this.#write(replaceValue(this.file, outer, alone, blockDepth - above.length));
      else this.#add(parent, path, value);
    });
  }

  remove(path: Path): void {
    if (this.get(path) === undefined) return;
    this.#checked(path, altered(meaning(this.file), path, undefined), () => {
      while (this.#unshare(path, "remove"));
      this.#drop(this.#slot(path) as Slot, path.slice(0, -1));
    });
  }

  rename(path: Path, name: string): void {
    const [value, to] = [this.get(path), [...path.slice(0, -1), name]];
    if (value === undefined || name === path.at(-1)) return;
    if (this.get(to) !== undefined) throw taken(name);
    this.#checked(path, altered(altered(meaning(this.file), path, undefined), to, value), () => {
      while (this.#unshare(path, "rename"));
      this.#write(replaceKey(this.file, this.#slot(path)?.entry.key as Node, name));
    });
  }

  #checked(path: Path, intended: Data | undefined, change: () => void): void {
    try {
      change();
      if (same(meaning(this.file), intended)) return;
    } catch (e) {
      if (!(e instanceof Refusal)) throw e;
    }
    throw new Refusal(`The way that "${path.join(".")}" is written, this change would alter more than it should. Make it in the YAML.`);
  }

  #write(text: string): void {
    this.file = parse(text, this.file);
  }

  /** slot follows no alias and no merge key. */
  #slot(path: Path): Slot | undefined {
    let slot: Slot | undefined;
    for (const [depth, step] of path.entries()) {
      const parent = slot?.entry.value ?? this.file.root;
      const entry = ownEntry(parent, step, namedAt(path.slice(0, depth)));
      if (!entry) return undefined;
      slot = { parent, entry };
    }
    return slot;
  }

  #add(parent: Node, path: Path, value: Data, at?: number): void {
    const [step, alike] = [path.at(-1), typeof path.at(-1) === "number" || namedAt(path.slice(0, -1))];
    const neighbour = alike ? parent.entries.at(-1)?.value : undefined;
    const levels = Math.max(blockDepth - path.length, neighbour?.block ? 1 : 0);
    // A VPN's settings go above its lists.
    const lists =
      path.length === 3 && !isCollection(value) ? parent.entries.findIndex((e) => !isMerge(e) && e.value.kind !== "scalar") : -1;
    const index = at ?? (lists < 0 ? parent.entries.length : lists);
    this.#write(insertEntry(this.file, parent, index, typeof step === "string" ? step : undefined, value, levels));
  }

  #drop(slot: Slot, above: Path): void {
    const [{ parent }, outer] = [slot, this.#slot(above)];
    const emptied = outer && parent.block && parent.entries.length === 1;
    this.#write(emptied ? replaceValue(this.file, outer, parent.kind === "list" ? [] : new Map(), 0) : removeEntry(this.file, slot));
  }

  /** unshare takes one step towards a path that is written out and that no alias leads into. It reports whether one was needed. */
  #unshare(path: Path, act: "set" | "remove" | "rename"): boolean {
    let slot: Slot | undefined;
    for (const [depth, step] of path.entries()) {
      const [node, here, last] = [slot?.entry.value ?? this.file.root, path.slice(0, depth), depth === path.length - 1];
      const named = namedAt(here);
      if (slot && node.target) {
        this.copies.push(here);
        this.#write(replaceValue(this.file, slot, dataOf(node, named), levelsOf(node.target)));
        return true;
      }
      if (this.#handOver(node, named, node)) return true;

      const [entry, merge] = [ownEntry(node, step, named), node.entries.find(isMerge)];
      const inherited = merge && merged(merge, named).get(step as string);
      if (merge && inherited !== undefined) {
        // A name that overrides a merged one would change its place, and the order of classes matters.
        if ((last && act !== "set") || (named && !entry)) return this.#release(merge.value, named, merge.value) || this.#expand(node, here);
        if (!entry && !last) {
          this.copies.push([...here, step]);
          this.#add(node, [...here, step], inherited);
          return true;
        }
      }
      if (!entry) return false;
      slot = { parent: node, entry };
    }
    return slot !== undefined && act !== "rename" && this.#release(slot.entry.value, namedAt(path), slot.entry.value);
  }

  /** release hands over the first anchor in a value that is used from outside. */
  #release(node: Node, named: boolean, within: Node): boolean {
    const below = (step: Step): boolean => (step === "<<" ? named : namedBelow(named, step));
    return this.#handOver(node, named, within) || node.entries.some((e) => this.#release(e.value, below(keyOf(e, named)), within));
  }

  /** handOver moves a node's anchor to a copy in place of its first alias, which the later ones then mean. */
  #handOver(node: Node, named: boolean, within: Node): boolean {
    const heir = this.file.aliases.get(node)?.find((s) => s.entry.value.start >= within.end);
    if (!heir) return false;
    this.copies.push(pathAt(this.file, heir.entry.value.start));
    this.#write(replaceValue(this.file, heir, dataOf(node, named), levelsOf(node), node.anchor));
    if (node === within) this.#write(dropAnchor(this.file, node));
    return true;
  }

  /** expand writes what a mapping merges in place of its merge key. */
  #expand(node: Node, path: Path): true {
    const [named, at] = [namedAt(path), node.entries.findIndex(isMerge)];
    const now = (): Node => this.#slot(path)?.entry.value ?? this.file.root;
    const brought = [...(dataOf(node, named) as Map<string, Data>)].filter(([key]) => !ownEntry(node, key, named));
    for (const [i, [key, value]] of brought.entries()) this.#add(now(), [...path, key], value, at + 1 + i);
    const merge = (): Slot => ({ parent: now(), entry: now().entries[at] as Slot["entry"] });
    this.#write(liftComments(this.file, merge()));
    this.#drop(merge(), path);
    this.copies.push(path);
    return true;
  }
}
