import { Download } from "lucide";
import type { JSX } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { api } from "../api";
import { Button } from "../ui/button";
import { Dialog } from "../ui/dialog";
import { download } from "../ui/download";
import { Await } from "../ui/state";
import { usePoll } from "./tab";
import { tail } from "./tail";

/** Log follows what a delegate writes on one node, and stays at the end unless the user has scrolled up. */
export function Log({ at, onClose }: { at: { vpn: string; name: string; node: string }; onClose: () => void }): JSX.Element {
  const read = useRef({ text: "", next: 0 });
  const answer = usePoll(
    async (options) => {
      const { text, next } = await api.delegateLog({ at, from: read.current.next }, options);
      read.current = { text: tail(read.current.text, text), next };
      return read.current.text;
    },
    [at],
    1000,
  );
  const [view, following] = [useRef<HTMLPreElement>(null), useRef(true)];
  useLayoutEffect(() => void (following.current && view.current?.scrollTo(0, view.current.scrollHeight)), [answer.data]);
  const onScroll = (e: Event): void => {
    const { scrollHeight, scrollTop, clientHeight } = e.target as HTMLElement;
    following.current = scrollHeight - scrollTop - clientHeight < 24;
  };
  const actions = (
    <>
      <Button icon={Download} disabled={!answer.data} onClick={() => download(`${at.name}-${at.node}.log`, answer.data ?? "")}>
        Download
      </Button>
      <Button onClick={onClose}>Done</Button>
    </>
  );
  return (
    <Dialog title={`Log of ${at.name} on ${at.node}`} wide actions={actions} onClose={onClose}>
      <Await answer={answer} what="the log">
        {(text) => (
          // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls.
          <pre ref={view} class="log" role="log" aria-label="Log" aria-live="off" tabIndex={0} onScroll={onScroll}>
            {text || <span class="muted">It has written nothing yet. New lines appear here.</span>}
          </pre>
        )}
      </Await>
    </Dialog>
  );
}
