import { api, reason } from "../api";
import { fetchSource } from "../source";
import { Store } from "../store";
import { type Base, decode, type Kept, readKept } from "./base";
import { carry } from "./carry";
import { Editor } from "./editor";
import { Edit } from "./yaml/edit";
import { type File, parse, Refusal } from "./yaml/tree";

const storageKey = "vns.draft";
const typingPause = 150;

/** fetchBase asks for the file as it was saved, so that an edit changes no other byte. */
export async function fetchBase(revision: number, options: { signal: AbortSignal }): Promise<Base> {
  const shown = revision ? await api.show({ revision }, options) : undefined;
  const saved = shown && decode(shown.source);
  if (saved) return { revision, fileName: shown.revision?.fileName ?? "", ...saved };
  return { ...(await fetchSource(revision, options)), mark: false, lineEnd: "\n" };
}

export interface State {
  base: Base;
  text: string;
  /** It goes up with each change of the text. */
  version: number;
  /** The last text that could be read. */
  file: File;
  unreadable?: string;
  /** A revision that somebody else has applied since the base. */
  rival?: Base;
  /** The browser would not store the draft. */
  fragile?: boolean;
}

/** A Draft is the next revision's text. Forms, the map and typing all change it through its editor, so they share one history. */
export class Draft {
  readonly state: Store<State>;
  readonly editor: Editor;
  #user: string;
  #closed = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(user: string, running: Base, spared?: Kept) {
    const { base, text } = readKept(stored(), user) ?? (spared?.user === user ? spared : { base: running, text: running.text });
    this.#user = user;
    this.state = new Store<State>({ base, text: base.text, version: 0, file: parse("") });
    this.editor = new Editor(base.text, (typed) => {
      this.#update({ text: typed, version: this.state.get().version + 1 });
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.settle(), typingPause);
    });
    // The base goes first, so that the map has something to show if the stored text can't be read.
    this.settle();
    this.replace(text);
  }

  #update(change: Partial<State>): void {
    this.state.set({ ...this.state.get(), ...change });
  }

  #kept(): Kept {
    const { base, text } = this.state.get();
    return { version: 1, user: this.#user, base, text };
  }

  /** settle reads and stores the text without waiting for a pause. */
  settle(read?: File): State {
    clearTimeout(this.#timer);
    const { base, text, file } = this.state.get();
    const fragile = !this.#closed && !store(text === base.text ? undefined : this.#kept());
    try {
      this.#update({ file: parse(text, read ?? file), unreadable: undefined, fragile });
    } catch (e) {
      this.#update({ unreadable: reason(e), fragile });
    }
    return this.state.get();
  }

  #readable(): File {
    const { file, unreadable } = this.settle();
    if (unreadable) throw new Refusal(unreadable);
    return file;
  }

  /** change makes all of an edit, or none. */
  change(make: (edit: Edit) => void): Edit {
    const edit = new Edit(this.#readable());
    make(edit);
    this.replace(edit.file.text, edit.file);
    return edit;
  }

  replace(text: string, read?: File): void {
    this.editor.replace(text);
    this.settle(read);
  }

  travel(way: "undo" | "redo"): void {
    this.editor.travel(way);
    this.settle();
  }

  /** follow takes note of the running revision, and moves on to it if no edit would be lost. */
  follow(running: Base): void {
    const { base, text } = this.state.get();
    if (running.text === base.text) this.restart(running, text);
    else if (text === base.text || text === running.text) this.restart(running);
    else this.#update({ rival: running });
  }

  /** restart forgets the history if the text changes, since undoing that would take back somebody else's change. */
  restart(base: Base, text = base.text): void {
    this.#update({ base, rival: undefined });
    if (text !== this.state.get().text) this.editor.reset(text);
    this.settle();
  }

  carryOver(rival: Base): void {
    this.restart(rival, carry(this.state.get().base.text, this.#readable(), rival.text));
  }

  applied(revision: number, text: string): void {
    const { base, rival } = this.state.get();
    if (revision < base.revision) return;
    this.restart({ ...base, revision, text }, this.state.get().text);
    if (rival && rival.revision > revision) this.follow(rival);
  }

  /** close keeps an edit that is under way from storing the draft again after a logout. */
  close(): Kept {
    this.#closed = true;
    return this.#kept();
  }
}

function stored(): string | null {
  try {
    return sessionStorage.getItem(storageKey);
  } catch {
    return null;
  }
}

/** store reports whether a reload would lose nothing. */
function store(kept: Kept | undefined): boolean {
  try {
    sessionStorage.removeItem(storageKey);
    if (kept) sessionStorage.setItem(storageKey, JSON.stringify(kept));
    return true;
  } catch {
    return !kept;
  }
}
