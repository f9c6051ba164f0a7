import { X } from "lucide";
import type { ComponentChildren, JSX } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";
import { Button } from "./button";
import { Notice } from "./state";

interface DialogProps {
  title: string;
  wide?: boolean;
  error?: string;
  onClose: () => void;
  /** For Enter, and the button among the actions that has `submit`. */
  onSubmit?: (form: FormData) => void;
  actions: ComponentChildren;
  children: ComponentChildren;
}

/** A Dialog is open for as long as it is rendered, and then gives the focus back. */
export function Dialog({ title, wide, error, onClose, onSubmit, actions, children }: DialogProps): JSX.Element {
  const [ref, id] = [useRef<HTMLDialogElement>(null), useId()];
  useLayoutEffect(() => {
    const dialog = ref.current;
    dialog?.showModal();
    // Never a button that submits, which a second Enter would press unread.
    const first = ".dialog-body :is(input:not([type=checkbox]), select, textarea), .dialog-actions > [type=button]:last-child";
    dialog?.querySelector<HTMLElement>(first)?.focus();
    return () => dialog?.close();
  }, []);
  const submit = (e: Event): void => {
    e.preventDefault();
    onSubmit?.(new FormData(e.target as HTMLFormElement));
  };
  return (
    <dialog ref={ref} class={wide ? "dialog broad" : "dialog"} aria-labelledby={id} onClose={onClose}>
      <form onSubmit={submit}>
        <div class="heading">
          <h2 id={id}>{title}</h2>
          <Button kind="quiet" icon={X} label="Close" onClick={onClose} />
        </div>
        <div class="dialog-body stack">{children}</div>
        {error && <Notice tone="bad">{error}</Notice>}
        <div class="dialog-actions row">{actions}</div>
      </form>
    </dialog>
  );
}
