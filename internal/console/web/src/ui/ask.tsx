import type { ComponentChildren, JSX } from "preact";
import { useAction } from "../call";
import { Button } from "./button";
import { Dialog } from "./dialog";
import { toast } from "./toast";

interface AskProps {
  title: string;
  verb: string;
  danger?: boolean;
  /** act returns what to tell the user, if anything. */
  act: (form: FormData) => Promise<string>;
  onClose: () => void;
  children: ComponentChildren;
}

/** Ask is a dialog that acts once the user agrees, and stays open with the reason if that fails. */
export function Ask({ title, verb, danger, act, onClose, children }: AskProps): JSX.Element {
  const { busy, error, run, left } = useAction();
  const submit = async (form: FormData): Promise<void> => {
    const outcome = await act(form);
    if (outcome) toast(outcome);
    if (!left()) onClose();
  };
  const actions = (
    <>
      <Button onClick={onClose}>{busy ? "Close" : "Cancel"}</Button>
      <Button submit kind={danger ? "danger" : "primary"} busy={busy}>
        {verb}
      </Button>
    </>
  );
  return (
    <Dialog title={title} error={error} actions={actions} onSubmit={(form) => run(() => submit(form))} onClose={onClose}>
      {children}
    </Dialog>
  );
}

/** textOf reads a form's field by its name. */
export function textOf(form: FormData, name: string): string {
  return String(form.get(name) ?? "").trim();
}
