import { useMemo, useRef } from "preact/hooks";
import { api } from "../api";
import { sleep, useAnswer } from "../call";
import type { CheckResponse, Topology } from "../gen/topology_pb";
import { useNetwork } from "../network";
import { asSaved } from "./base";
import type { State } from "./draft";
import { type Placed, place } from "./problems";

const pause = 250;

/** It is always the same, so that the map is not drawn again for it. */
export const none: Placed[] = [];

export function upload({ base, text }: State): { fileName: string; source: Uint8Array; keepBundles: true } {
  return { fileName: base.fileName, source: new TextEncoder().encode(asSaved(base, text)), keepBundles: true };
}

export interface Verdict {
  /** The answer for this very text, once it has come. */
  answer?: CheckResponse;
  error?: string;
  retry: () => void;
  /** Of this very text. */
  problems: Placed[];
  /** Those of the last answer, whichever text that was for. */
  lastProblems: Placed[];
  /** Of the last text that was admitted, or else what runs. */
  topology: Topology;
}

/** useCheck has the controller check a draft whenever it has rested for a moment. */
export function useCheck(state: State, vpn: string): Verdict {
  const running = useNetwork().topology;
  const { data, error, refresh } = useAnswer(
    async (options) => {
      await sleep(pause, options.signal);
      return await api.check({ ...upload(state), vpn }, options);
    },
    [state.version, vpn, running.revision],
  );
  const problems = useMemo(() => place(state.text, data?.problems ?? []), [state.text, data]);
  const last = useRef<{ problems: Placed[]; topology?: Topology }>({ problems });
  if (data) last.current = { problems, topology: data.topology ?? last.current.topology };
  const { topology } = last.current;
  return {
    answer: data,
    error,
    retry: refresh,
    problems: data ? problems : none,
    lastProblems: last.current.problems,
    topology: topology && topology.revision >= running.revision ? topology : running,
  };
}
