// Not fields, which would bring up a phone's keyboard.
const usable = "a[href], :is(button, select):enabled, [tabindex='0']";

function gone(e: Element): boolean {
  return !e.isConnected || e.matches(":disabled");
}

/** heir finds the nearest control to one that is gone, given what was around that, innermost first. */
function heir(had: Element, around: Element[]): Element | null | undefined {
  let before = had.isConnected ? had.previousElementSibling : null;
  while (before && !before.matches(usable)) before = before.previousElementSibling;
  if (before) return before;
  for (const e of around.filter((one) => one.isConnected)) {
    const found = Array.from(e.querySelectorAll(usable)).find((one) => one.checkVisibility());
    if (found) return found;
  }
  return document.querySelector("main");
}

/** keepFocus passes the focus on whenever the control that has it is removed or disabled. */
export function keepFocus(): void {
  let [had, around]: [Element | undefined, Element[]] = [undefined, []];
  addEventListener("focusin", (e) => {
    const [target, ...path] = e.composedPath().filter((at) => at instanceof Element);
    if (target?.closest("dialog")) return; // it gives the focus back
    // Not the next row, which has only taken the place of the one that is gone.
    [had, around] = [target, path.filter((at) => at.matches("main *") && !at.closest("li, .table"))];
  });
  new MutationObserver(() => {
    const now = document.activeElement;
    if (now && now !== document.body && !gone(now)) return;
    const next =
      document.querySelector("dialog[open] .dialog-actions > :nth-last-child(1 of :enabled)") ?? (had && gone(had) && heir(had, around));
    if (next instanceof HTMLElement) next.focus({ preventScroll: true });
  }).observe(document.body, { subtree: true, childList: true, attributeFilter: ["disabled"] });
}
