import { Code } from "@connectrpc/connect";
import { useCallback, useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { codeOf, passing, reason, token } from "./api";
import { toast } from "./ui/toast";

/** An Answer keeps its last data while a later try fails, unless its subject is gone. It has neither data nor error at first. */
export interface Answer<T> {
  data?: T;
  error?: string;
  refresh: () => void;
}

export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, ms);
    signal?.addEventListener("abort", wake);
  });
}

/** patiently tries again for a while if the tenants of a VPN have too many calls under way. */
async function patiently<T>(ask: () => Promise<T>, signal: AbortSignal): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await ask();
    } catch (e) {
      if (codeOf(e) !== Code.ResourceExhausted || tries === 8 || signal.aborted) throw e;
      await sleep(150 * tries * (1 + Math.random()), signal);
    }
  }
}

const retry = 3000;

/**
 * useAnswer asks whenever the keys change, and then every so many milliseconds while the page is in view.
 * It also asks until a passing failure ends. One call is under way at a time, and an answer is never shown for other keys than its own.
 */
export function useAnswer<T>(ask: (options: { signal: AbortSignal }) => Promise<T>, keys: unknown[], every?: number): Answer<T> {
  const key = JSON.stringify(keys);
  const [got, setGot] = useState<{ key: string; data?: T; error?: string }>();
  const [round, setRound] = useState(0);
  const latest = useRef(ask);
  latest.current = ask;

  useEffect(() => {
    const stop = new AbortController();
    const { signal } = stop;
    void (async () => {
      while (!signal.aborted) {
        let pause = every;
        try {
          const data = await patiently(() => latest.current({ signal }), signal);
          if (!signal.aborted) setGot({ key, data });
        } catch (e) {
          const exists = codeOf(e) !== Code.NotFound;
          if (!signal.aborted) setGot((old) => ({ ...(exists && old?.key === key && old), key, error: reason(e) }));
          if (passing(e)) pause ??= retry;
        }
        if (!pause) return;
        do await sleep(pause, signal);
        while (document.hidden && !signal.aborted);
      }
    })();
    return () => stop.abort();
  }, [key, every, round]);

  const refresh = useCallback(() => setRound((n) => n + 1), []);
  return got?.key === key ? { data: got.data, error: got.error, refresh } : { refresh };
}

/** useRefresh asks again whenever a value changes, and keeps the old answer meanwhile. */
export function useRefresh({ refresh }: Pick<Answer<unknown>, "refresh">, on: unknown): void {
  const last = useRef(on);
  useEffect(() => {
    if (last.current !== on) refresh();
    last.current = on;
  }, [on, refresh]);
}

export interface Action {
  /** left reports whether the user has left the dialog or page meanwhile. */
  left: () => boolean;
  busy: boolean;
  error?: string;
  /** run says whether it worked. */
  run: (act: () => Promise<unknown>) => Promise<boolean>;
}

/** useAction is for what the user sets off. That goes on if the user leaves, and a failure is then told in a toast. */
export function useAction(): Action {
  const [state, setState] = useState<{ busy: boolean; error?: string }>({ busy: false });
  const left = useRef(false);
  useLayoutEffect(
    () => () => {
      left.current = true;
    },
    [],
  );
  const run = useCallback(async (act: () => Promise<unknown>) => {
    const login = token.get();
    setState({ busy: true });
    try {
      await act();
      setState({ busy: false });
      return true;
    } catch (e) {
      if (left.current && token.get() === login) toast(reason(e), "bad");
      setState({ busy: false, error: reason(e) });
      return false;
    }
  }, []);
  return { ...state, run, left: () => left.current };
}
