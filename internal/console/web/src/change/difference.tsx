import { structuredPatch } from "diff";
import type { JSX } from "preact";
import { useMemo } from "preact/hooks";
import type { Change } from "../gen/plan_pb";
import { Notice, State } from "../ui/state";
import { useFirst } from "../ui/table";

export function Changes({ of }: { of: Change[] }): JSX.Element {
  const [first, more] = useFirst(of, 20);
  if (of.length === 0) return <p class="muted">Nothing changes in the network.</p>;
  return (
    <div>
      <ul class="changes">
        {first.map((c) => (
          <li key={`${c.kind} ${c.name}`}>
            <State is={c.action} />
            <div>
              {c.kind} <strong>{c.name}</strong>
              <p class="muted prose">{c.details.join("\n")}</p>
              {c.interrupts.length > 0 && <Notice tone="warn">{c.interrupts.map((what) => `Interrupts ${what}`).join("\n")}</Notice>}
            </div>
          </li>
        ))}
      </ul>
      {more}
    </div>
  );
}

interface Line {
  sign: string;
  before?: number;
  after?: number;
  text: string;
}

/** compare gives up on files that have little in common, where the time grows with the square. */
function compare(before: string, after: string): Line[] | undefined {
  return structuredPatch("", "", before, after, "", "", { context: 3, timeout: 2000 })?.hunks.flatMap((hunk, i) => {
    let [a, b] = [hunk.oldStart, hunk.newStart];
    const lines = hunk.lines
      .filter((line) => line[0] !== "\\")
      .map((line): Line => {
        const sign = line.charAt(0);
        return { sign, before: sign === "+" ? undefined : a++, after: sign === "-" ? undefined : b++, text: line.slice(1) };
      });
    return i ? [{ sign: "⋯", text: `line ${hunk.newStart}` }, ...lines] : lines;
  });
}

const tones: Record<string, string> = { "+": "good", "-": "bad", "⋯": "plain" };

export function Difference({ before, after }: { before: string; after: string }): JSX.Element {
  const lines = useMemo(() => compare(before, after), [before, after]);
  const [first, more] = useFirst(lines ?? [], 400);
  if (!lines) return <p class="muted">The files differ too much to compare here. Download both, and compare them with diff.</p>;
  if (lines.length === 0) return <p class="muted">The files are the same.</p>;
  return (
    <section class="difference mono" aria-label="Difference of the files">
      {first.map((line) => (
        <div key={`${line.before} ${line.after} ${line.text}`} class={tones[line.sign]}>
          <span>{line.before}</span>
          <span>{line.after}</span>
          <span>{line.sign}</span>
          <code>{line.text}</code>
        </div>
      ))}
      {more}
    </section>
  );
}
