import { defaultKeymap, history, historyKeymap, isolateHistory, redo, redoDepth, undo, undoDepth } from "@codemirror/commands";
import { yaml } from "@codemirror/lang-yaml";
import { bracketMatching, HighlightStyle, indentUnit, syntaxHighlighting } from "@codemirror/language";
import { setDiagnostics } from "@codemirror/lint";
import { EditorState, StateEffect, StateField } from "@codemirror/state";
import { Decoration, type DecorationSet, EditorView, highlightSpecialChars, keymap, lineNumbers } from "@codemirror/view";
import { tags } from "@lezer/highlight";
import type { Placed } from "./problems";
import { changed } from "./yaml/tree";

// The page's variables reach into the shadow root, so both themes follow by themselves.
const look = EditorView.theme({
  "&": { height: "100%", color: "var(--text)", fontSize: "12px" },
  "&.cm-focused": { outline: "none" },
  ".cm-scroller": { fontFamily: "var(--mono)", lineHeight: "20px" },
  ".cm-content.cm-content": { padding: "10px 0", caretColor: "var(--text)" },
  ".cm-gutters.cm-gutters": { border: "none", background: "var(--surface)", color: "var(--muted)" },
  ".cm-lineNumbers .cm-gutterElement": { padding: "0 8px 0 12px" },
  ".cm-shown": { background: "color-mix(in srgb, var(--accent) 9%, transparent)", boxShadow: "inset 2px 0 var(--accent)" },
  "&.cm-focused .cm-matchingBracket": { background: "var(--line)" },
  ".cm-lintRange.cm-lintRange-error": { backgroundImage: "none", textDecoration: "underline wavy var(--bad)", textUnderlineOffset: "3px" },
  ".cm-tooltip.cm-tooltip": {
    border: "1px solid var(--line-strong)",
    borderRadius: "7px",
    background: "var(--surface)",
    overflow: "hidden",
  },
  ".cm-diagnostic.cm-diagnostic": { maxWidth: "340px", padding: "6px 10px", borderColor: "var(--bad)", font: "13px/1.5 var(--sans)" },
});

const colours = HighlightStyle.define([
  { tag: tags.propertyName, color: "var(--accent)" },
  { tag: tags.comment, color: "var(--muted)", fontStyle: "italic" },
  { tag: tags.string, color: "var(--good)" },
  { tag: [tags.labelName, tags.typeName], color: "var(--warn)" },
  { tag: tags.punctuation, color: "var(--muted)" },
]);

const show = StateEffect.define<DecorationSet>();
const shown = StateField.define<DecorationSet>({
  create: () => Decoration.none,
  update: (lines, change) => change.effects.find((e) => e.is(show))?.value ?? lines.map(change.changes),
  provide: (field) => EditorView.decorations.from(field),
});
const shownLine = Decoration.line({ class: "cm-shown" });

/** An Editor holds the text and its history, and outlives the page that shows it. */
export class Editor {
  /** In a shadow root CodeMirror adopts its styles, where it would else add an element that the content policy refuses. */
  readonly element = document.createElement("div");
  #view: EditorView;
  #onChange: (text: string) => void;

  constructor(text: string, onChange: (text: string) => void) {
    const root = this.element.attachShadow({ mode: "open" });
    this.#onChange = onChange;
    this.#view = new EditorView({ root, parent: root, state: this.#state(text) });
  }

  #state(doc: string): EditorState {
    return EditorState.create({
      doc,
      extensions: [
        [history(), keymap.of([...defaultKeymap, ...historyKeymap])], // Tab has no binding, so it moves on
        [yaml(), indentUnit.of(/^ +(?=[^\s#])/m.exec(doc)?.[0] ?? "  "), syntaxHighlighting(colours), bracketMatching()],
        [look, lineNumbers(), highlightSpecialChars(), shown],
        EditorView.contentAttributes.of({ "aria-label": "Network file" }),
        EditorView.updateListener.of((update) => update.docChanged && this.#onChange(update.state.doc.toString())),
      ],
    });
  }

  /** reset also forgets the history. */
  reset(text: string): void {
    this.#view.setState(this.#state(text));
    this.#onChange(text);
  }

  /** replace is one step to undo. */
  replace(text: string): void {
    const before = this.#view.state.doc.toString();
    if (text !== before) this.#view.dispatch({ changes: changed(before, text), annotations: isolateHistory.of("full") });
  }

  travel(way: "undo" | "redo"): void {
    (way === "undo" ? undo : redo)(this.#view);
  }

  can(way: "undo" | "redo"): boolean {
    return (way === "undo" ? undoDepth : redoDepth)(this.#view.state) > 0;
  }

  /** reveal tints the lines of a range, if there is one, and scrolls to them unless the user is typing. */
  reveal(range?: [number, number]): void {
    const view = this.#view;
    const [first, last] = range?.map((at) => view.state.doc.lineAt(Math.min(at, view.state.doc.length))) ?? [];
    const lines =
      first && last ? Array.from({ length: last.number - first.number + 1 }, (_, i) => view.state.doc.line(first.number + i)) : [];
    view.dispatch({ effects: show.of(Decoration.set(lines.map((line) => shownLine.range(line.from)))) });
    if (!first || !last || view.hasFocus) return;
    view.requestMeasure({
      read: () => [view.lineBlockAt(first.from).top, view.lineBlockAt(last.from).bottom],
      write: ([top = 0, bottom = 0]) => {
        const { scrollTop, clientHeight } = view.scrollDOM;
        view.scrollDOM.scrollLeft = 0;
        if (top < scrollTop || bottom + 20 > scrollTop + clientHeight)
          view.scrollDOM.scrollTop = top - Math.max(20, (clientHeight - bottom + top) / 2);
      },
    });
  }

  /** visit puts the cursor at a place. */
  visit(at: number): void {
    this.#view.dispatch({ selection: { anchor: at }, effects: EditorView.scrollIntoView(at, { y: "center" }) });
    this.#view.focus();
  }

  underline(problems: Placed[]): void {
    const marks = problems.flatMap(({ range, message }) =>
      range ? { from: range[0], to: range[1], message, severity: "error" as const } : [],
    );
    this.#view.dispatch(setDiagnostics(this.#view.state, marks));
  }
}
