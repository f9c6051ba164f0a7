import { type Data, entriesOf, get, itemsOf, keysOf, type Path, textOf, textsOf } from "./yaml/data";

/** A Part is something of a VPN that has a form. A virtual link's id is its index, and a class's is its names with "/" between. */
export interface Part {
  kind: "node" | "virtualLink" | "site" | "class";
  id: string;
}

export const nouns = { node: "node", virtualLink: "virtual link", site: "site", class: "class" };

export interface Design {
  name: string;
  nodes: { name: string; router: string }[];
  links: { between: string[]; bandwidth: string }[];
  sites: { name: string; at: string }[];
  /** Each comes before those in it. */
  classes: { id: string; rate: string }[];
}

export function pathOf(vpn: string, part?: Part): Path {
  if (!part) return ["vpns", vpn];
  if (part.kind === "virtualLink") return ["vpns", vpn, "links", Number(part.id)];
  if (part.kind === "class") return ["vpns", vpn, ...part.id.split("/").flatMap((name) => ["classes", name])];
  return ["vpns", vpn, `${part.kind}s`, part.id];
}

export function partsOf({ nodes, links, sites, classes }: Design): Part[] {
  return [
    ...nodes.map((n): Part => ({ kind: "node", id: n.name })),
    ...links.map((_, i): Part => ({ kind: "virtualLink", id: String(i) })),
    ...sites.map((s): Part => ({ kind: "site", id: s.name })),
    ...classes.map((c): Part => ({ kind: "class", id: c.id })),
  ];
}

export function routersOf(network: Data): string[] {
  return keysOf(get(network, "routers"));
}

/** linksOf gives the links in file order, with the names that the controller knows them by. */
export function linksOf(network: Data): { name: string; between: string[] }[] {
  return itemsOf(get(network, "links")).map((link) => {
    const between = textsOf(get(link, "between")).map((end) => end.replace(/\s*:.*/, ""));
    return { name: textOf(get(link, "name")) || between.toSorted().join("–"), between };
  });
}

/** references lists each place in a VPN that names a node, with its path from the VPN. */
export function references(vpn: Data | undefined): { path: Path; node: string }[] {
  const places: Path[] = [
    ...itemsOf(get(vpn, "links")).map((_, i) => ["links", i, "between"]),
    ...keysOf(get(vpn, "sites")).map((name) => ["sites", name, "at"]),
    ...keysOf(get(vpn, "imports")).map((name) => ["imports", name, "at"]),
    ["internet", "at"],
    ["remote_users", "at"],
  ];
  return places.flatMap((path) => {
    const value = get(vpn, ...path);
    return textsOf(value).map((node, i) => ({ path: Array.isArray(value) ? [...path, i] : path, node }));
  });
}

const deepestClass = 4;

function classesOf(holder: Data, above: string[]): Design["classes"] {
  if (above.length > deepestClass) return [];
  return entriesOf(get(holder, "classes")).flatMap(([name, c]) => [
    { id: [...above, name].join("/"), rate: textOf(get(c, "rate")) },
    ...classesOf(c, [...above, name]),
  ]);
}

/** designOf reads a VPN as far as it makes sense, since the controller may well refuse it. */
export function designOf(network: Data, name: string): Design | undefined {
  const vpn = get(network, "vpns", name);
  if (vpn === undefined) return undefined;
  const nodes = new Map(entriesOf(get(vpn, "nodes")).map(([node, is]) => [node, textOf(get(is, "router")) || node]));
  for (const { node } of references(vpn)) if (!nodes.has(node) && get(network, "routers", node) !== undefined) nodes.set(node, node);
  return {
    name,
    nodes: Array.from(nodes, ([node, router]) => ({ name: node, router })),
    links: itemsOf(get(vpn, "links")).map((l) => ({ between: textsOf(get(l, "between")), bandwidth: textOf(get(l, "bandwidth")) })),
    sites: entriesOf(get(vpn, "sites")).map(([site, is]) => ({ name: site, at: textOf(get(is, "at")) })),
    classes: classesOf(vpn, []),
  };
}
