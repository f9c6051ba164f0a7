import type { JSX } from "preact";
import { token } from "../api";
import { Store, useStore } from "../store";
import { Notice, type Tone } from "./state";

const shown = new Store<{ text: string; tone: Tone } | undefined>(undefined);
let timer: ReturnType<typeof setTimeout> | undefined;
token.watch(() => shown.set(undefined));

/** toast says briefly that something has worked, or for longer that it has not. */
export function toast(text: string, tone: Tone = "good"): void {
  shown.set({ text, tone });
  clearTimeout(timer);
  timer = setTimeout(() => shown.set(undefined), tone === "good" ? 5000 : 20_000);
}

export function Toasts(): JSX.Element {
  const now = useStore(shown);
  return (
    <div class="toasts" aria-live="polite">
      {now && <Notice tone={now.tone}>{now.text}</Notice>}
    </div>
  );
}
