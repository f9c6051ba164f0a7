import { kept, Store } from "./store";

export type Theme = "light" | "dark";

const system = matchMedia("(prefers-color-scheme: dark)");
const chosen = kept("vns.theme");

/** The theme in force. Whatever paints a canvas watches it, and reads [colour] again. */
export const theme = new Store<Theme>("light");

function update(): void {
  const now = (chosen.get() ? chosen.get() === "dark" : system.matches) ? "dark" : "light";
  document.documentElement.dataset.theme = now;
  theme.set(now);
}
system.addEventListener("change", update);
chosen.watch(update);

/** switchTheme goes back to following the system when the choice agrees with it. */
export function switchTheme(): void {
  const dark = theme.get() === "light";
  chosen.set(dark === system.matches ? "" : dark ? "dark" : "light");
}

/** colour returns the value of a variable of theme.css, like "accent". */
export function colour(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}
