import { useEffect } from "preact/hooks";
import type { Draft } from "./draft";

/** useUndoKeys leaves the keys alone where text is typed, which has its own undo. */
export function useUndoKeys(draft: Draft): void {
  useEffect(() => {
    const onKey = (e: KeyboardEvent): void => {
      const key = e.key.toLowerCase();
      if (!(e.ctrlKey || e.metaKey) || e.altKey || (key !== "z" && key !== "y")) return;
      if ((e.target as Element).closest("input:not([type=checkbox]), textarea, dialog, .design-text")) return;
      e.preventDefault();
      draft.travel(key === "y" || e.shiftKey ? "redo" : "undo");
    };
    addEventListener("keydown", onKey);
    return () => removeEventListener("keydown", onKey);
  }, [draft]);
}
