import { Store, useStore } from "./store";

const fragment = new Store(location.hash);
addEventListener("hashchange", () => fragment.set(location.hash));

/** href leads to a page, like href("vpns", name, "routes"). */
export function href(...parts: (string | number)[]): string {
  return `#/${parts.map(encodeURIComponent).join("/")}`;
}

export function go(...parts: (string | number)[]): void {
  location.hash = href(...parts);
  fragment.set(location.hash); // now, to be rendered together with what led there
}

export function useRoute(): string[] {
  const parts = useStore(fragment).slice(2).split("/").filter(Boolean);
  try {
    return parts.map(decodeURIComponent);
  } catch {
    return parts;
  }
}

/** useLoginCode returns the code in an address from `vns console`. */
export function useLoginCode(): string | undefined {
  return /^#login=(.+)/.exec(useStore(fragment))?.[1];
}

/** forgetRoute takes a login code, or the name of a VPN, out of the address. */
export function forgetRoute(): void {
  history.replaceState(null, "", "#/");
  fragment.set("#/");
}
