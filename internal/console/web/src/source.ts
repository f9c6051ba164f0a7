import { api } from "./api";

export interface Source {
  revision: number;
  fileName: string;
  text: string;
}

/** fetchSource gives a revision's file. Revision 0 is the empty network. */
export async function fetchSource(revision: number, options?: { signal: AbortSignal }): Promise<Source> {
  if (revision === 0) return { revision, fileName: "network.yaml", text: "" };
  const shown = await api.show({ revision, plain: true }, options);
  return { revision, fileName: shown.revision?.fileName ?? "", text: new TextDecoder().decode(shown.source) };
}
