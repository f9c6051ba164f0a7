/** A Base is the revision that a draft starts from. Its text has no byte-order mark, and lines that end in "\n". */
export interface Base {
  revision: number;
  fileName: string;
  text: string;
  /** How the file was saved, which is how the draft is. */
  mark: boolean;
  lineEnd: string;
}

/** decode gives nothing for a file that is not UTF-8. */
export function decode(source: Uint8Array): Pick<Base, "text" | "mark" | "lineEnd"> | undefined {
  const saved = new TextDecoder("utf-8", { ignoreBOM: true }).decode(source);
  if (saved.includes("\0")) return undefined;
  const text = saved.replace(/^\ufeff/, "").replace(/\r\n?/g, "\n");
  return { text, mark: saved.startsWith("\ufeff"), lineEnd: /\r\n?|\n/.exec(saved)?.[0] ?? "\n" };
}

export function asSaved({ mark, lineEnd }: Base, text: string): string {
  return (mark ? "\ufeff" : "") + text.replaceAll("\n", lineEnd);
}

/** Kept is a draft as the browser's tab stores it. */
export interface Kept {
  version: 1;
  user: string;
  base: Base;
  text: string;
}

export function readKept(stored: string | null, user: string): Kept | undefined {
  try {
    const kept = JSON.parse(stored ?? "") as Kept;
    return kept.version === 1 && kept.user === user && typeof kept.text === "string" && typeof kept.base.text === "string"
      ? kept
      : undefined;
  } catch {
    return undefined;
  }
}

export const starter = `version: 1

# Put in your own addresses and ports.
routers:
  west: {address: 192.0.2.1}
  core: {address: 192.0.2.2}
  east: {address: 192.0.2.3}

links:
  - between: [west:eth1, core:eth1]
    addresses: [198.51.100.0/31, 198.51.100.1/31]
    bandwidth: 100Mbit
  - between: [core:eth2, east:eth1]
    addresses: [198.51.100.2/31, 198.51.100.3/31]
    bandwidth: 100Mbit

vpns:
`;
