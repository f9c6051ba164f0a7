import { useEffect, useState } from "preact/hooks";

/** A Store is one value that lives outside the tree of components. */
export class Store<T> {
  #value: T;
  #watchers = new Set<(value: T) => void>();

  constructor(value: T) {
    this.#value = value;
  }

  get(): T {
    return this.#value;
  }

  set(value: T): void {
    this.#value = value;
    for (const tell of this.#watchers) tell(value);
  }

  /** watch calls tell now, and at each change until its result is called. */
  watch(tell: (value: T) => void): () => void {
    this.#watchers.add(tell);
    tell(this.#value);
    return () => this.#watchers.delete(tell);
  }
}

export function useStore<T>(store: Store<T>): T {
  const [value, setValue] = useState(store.get());
  useEffect(() => store.watch(setValue), [store]);
  return value;
}

/** kept makes a store that survives a reload and is shared by tabs, where the browser allows that. */
export function kept(key: string): Store<string> {
  const store = new Store("");
  try {
    store.set(localStorage.getItem(key) ?? "");
    store.watch((value) => (value ? localStorage.setItem(key, value) : localStorage.removeItem(key)));
    addEventListener("storage", (e) => e.key === key && store.set(e.newValue ?? ""));
  } catch {
    // It lasts as long as the page, then.
  }
  return store;
}
