// What the user can do to a VPN, as edits of the file. Those that make or rename a part return it.
import { type Design, designOf, type Part, pathOf, references, routersOf } from "./model";
import { type Data, entriesOf, fields, get, itemsOf, keysOf, meaning, type Path, textOf, textsOf } from "./yaml/data";
import { type Edit, taken } from "./yaml/edit";
import { Refusal } from "./yaml/tree";

function checkName(typed: string): string {
  const name = typed.trim().normalize();
  if (!/^[\p{L}\p{Nd}\p{M}_.-]{1,63}$/u.test(name)) throw new Refusal('A name has 1 to 63 letters, digits, "-", "_" and ".".');
  return name;
}

function freeName(stem: string, used: string[], from = 1): string {
  const [all, short] = [new Set(used), [...stem].slice(0, 56).join("")];
  let n = from;
  while (all.has(`${short}${n}`)) n++;
  return `${short}${n}`;
}

function designIn(edit: Edit, vpn: string): Design {
  const design = designOf(meaning(edit.file), vpn);
  if (!design) throw new Refusal(`The file has no VPN "${vpn}". Choose or make one.`);
  return design;
}

/** prune removes an entry, and the mapping or list too if it was the only one. */
function prune(edit: Edit, path: Path): void {
  if (edit.get(path) === undefined) return;
  const holder = edit.get(path.slice(0, -1));
  edit.remove(keysOf(holder).length + itemsOf(holder).length === 1 ? path.slice(0, -1) : path);
}

export function addVPN(edit: Edit, typed: string): string {
  const name = checkName(typed);
  if (edit.get(pathOf(name)) !== undefined) throw taken(name);
  edit.set(pathOf(name), new Map());
  return name;
}

function importsOf(edit: Edit, vpn: string): Path[] {
  return entriesOf(edit.get(["vpns"]))
    .filter(([, other]) => get(other, "imports", vpn) !== undefined)
    .map(([name]) => ["vpns", name, "imports", vpn]);
}

export function renameVPN(edit: Edit, vpn: string, typed: string): string {
  const name = checkName(typed);
  edit.rename(pathOf(vpn), name);
  for (const path of importsOf(edit, vpn)) edit.rename(path, name);
  return name;
}

export function removeVPN(edit: Edit, vpn: string): void {
  edit.remove(pathOf(vpn));
  for (const path of importsOf(edit, vpn)) prune(edit, path);
}

/** nodeName names the first node on a router after that. */
function nodeName(edit: Edit, vpn: string, router: string): string {
  const used = designIn(edit, vpn).nodes.map((n) => n.name);
  return used.includes(router) ? freeName(`${router}-`, [...used, ...routersOf(meaning(edit.file))], 2) : router;
}

export function addNode(edit: Edit, vpn: string, router: string): Part {
  const id = nodeName(edit, vpn, router);
  edit.set(pathOf(vpn, { kind: "node", id }), fields({ router }));
  return { kind: "node", id };
}

export function addVirtualLink(edit: Edit, vpn: string, from: string, to: string, bandwidth = "1Mbit"): Part {
  if (from === to) throw new Refusal("A virtual link joins two different nodes. Choose another for one end.");
  const part: Part = { kind: "virtualLink", id: String(designIn(edit, vpn).links.length) };
  edit.set(pathOf(vpn, part), fields({ between: [from, to], bandwidth }));
  return part;
}

function prefixesIn(data: Data | undefined): string[] {
  if (data instanceof Map) return [...data].flatMap(([key, value]) => (key === "description" ? [] : [key, ...prefixesIn(value)]));
  return textsOf(data);
}

/** freeAddress suggests a subnet that overlaps none that the VPN names. */
function freeAddress(vpn: Data | undefined): string {
  const used = prefixesIn(vpn).flatMap((text) => {
    const [, a, b, c, length = 32] = /^(\d+)\.(\d+)\.(\d+)\.\d+(?:\/([1-9]\d?))?$/.exec(text) ?? [];
    return a ? [{ subnet: (Number(a) << 16) | (Number(b) << 8) | Number(c), shift: Math.max(0, 24 - Number(length)) }] : [];
  });
  for (const first of [10, 172]) {
    for (let c = 1; c < 256; c++) {
      for (let b = first === 10 ? 1 : 16; b < (first === 10 ? 256 : 32); b++) {
        const subnet = (first << 16) | (b << 8) | c;
        if (!used.some((u) => u.subnet >> u.shift === subnet >> u.shift)) return `${first}.${b}.${c}.1/24`;
      }
    }
  }
  return "192.168.1.1/24";
}

export function addSite(edit: Edit, vpn: string, at: string): Part {
  const used = designIn(edit, vpn).sites.map((s) => s.name);
  const part: Part = { kind: "site", id: freeName("site", used) };
  edit.set(pathOf(vpn, part), fields({ at, addresses: [freeAddress(edit.get(pathOf(vpn)))] }));
  return part;
}

export function addClass(edit: Edit, vpn: string, within?: Part): Part {
  const name = freeName("class", keysOf(edit.get([...pathOf(vpn, within), "classes"])));
  const part: Part = { kind: "class", id: within ? `${within.id}/${name}` : name };
  edit.set(pathOf(vpn, part), fields({ match: new Map(), rate: "10%" }));
  return part;
}

function backupsOf(edit: Edit, vpn: string, site: string): Path[] {
  return keysOf(edit.get(["vpns", vpn, "sites"]))
    .map((name) => ["vpns", vpn, "sites", name, "bgp", "backup_for"])
    .filter((path) => textOf(edit.get(path)) === site);
}

function usesOf(edit: Edit, vpn: string, node: string): Path[] {
  return references(edit.get(pathOf(vpn))).flatMap((r) => (r.node === node ? [r.path] : []));
}

function renameNode(edit: Edit, vpn: string, old: string, name: string): void {
  const { nodes } = designIn(edit, vpn);
  const router = nodes.find((n) => n.name === old)?.router ?? old;
  if (nodes.some((n) => n.name === name)) throw taken(name);
  if (name !== router && edit.get(["routers", name]) !== undefined)
    throw new Refusal(`"${name}" means the node on that router. Choose another name.`);
  edit.rename(["vpns", vpn, "nodes", old], name);
  edit.set(["vpns", vpn, "nodes", name, "router"], router);
  for (const path of usesOf(edit, vpn, old)) edit.set([...pathOf(vpn), ...path], name);
}

export function renamePart(edit: Edit, vpn: string, part: Part, typed: string): Part {
  const name = checkName(typed);
  const id = part.kind === "class" ? part.id.replace(/[^/]*$/, name) : name;
  if (id === part.id) return part;
  if (part.kind === "node") renameNode(edit, vpn, part.id, name);
  else edit.rename(pathOf(vpn, part), name);
  if (part.kind === "site") for (const path of backupsOf(edit, vpn, part.id)) edit.set(path, name);
  return { ...part, id };
}

/** moveNode puts a node on another router. One that has its router's name takes the new one's. */
export function moveNode(edit: Edit, vpn: string, node: string, router: string): Part {
  const part: Part = { kind: "node", id: node };
  if (edit.get(["routers", node]) === undefined) {
    edit.set([...pathOf(vpn, part), "router"], router);
    return part;
  }
  if (node === router) return part;
  const id = nodeName(edit, vpn, router);
  const declared = edit.get(pathOf(vpn, part)) !== undefined;
  edit.rename(pathOf(vpn, part), id);
  if (declared || id !== router) edit.set(["vpns", vpn, "nodes", id, "router"], router);
  for (const path of usesOf(edit, vpn, node)) edit.set([...pathOf(vpn), ...path], id);
  return { kind: "node", id };
}

/** removePart takes a node's virtual links and sites with it. */
export function removePart(edit: Edit, vpn: string, part: Part): void {
  if (part.kind === "node") {
    const uses = usesOf(edit, vpn, part.id);
    const other = uses.find(([key]) => key !== "links" && key !== "sites");
    if (other) throw new Refusal(`"${other[0]}" is at node "${part.id}". Change that in the YAML first.`);
    const parts = new Map(
      uses.map(([key, id]): [string, Part] => [`${key} ${id}`, { kind: key === "links" ? "virtualLink" : "site", id: String(id) }]),
    );
    for (const attached of [...parts.values()].reverse()) removePart(edit, vpn, attached);
  }
  prune(edit, pathOf(vpn, part));
  if (part.kind === "site") for (const path of backupsOf(edit, vpn, part.id)) edit.remove(path);
}

/** setValue removes the key if there is no value. A list of one is written as it was, or else as its field prefers. */
export function setValue(edit: Edit, path: Path, value: string | string[] | undefined, bare = false): void {
  const old = edit.get(path);
  const single = Array.isArray(value) && value.length === 1 && (old === undefined ? bare : typeof old === "string");
  if (value === undefined) edit.remove(path);
  else edit.set(path, single ? (value[0] ?? "") : value);
}
