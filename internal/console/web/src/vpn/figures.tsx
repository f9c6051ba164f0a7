import type { ComponentChildren, JSX } from "preact";
import { Meter } from "../ui/layout";

export function Figures({ of }: { of: [name: string, value: ComponentChildren, note: ComponentChildren][] }): JSX.Element {
  return (
    <dl class="figures">
      {of.map(([name, value, note]) => (
        <div key={name} class="card">
          <dt class="muted">{name}</dt>
          <dd>
            <strong>{value}</strong>
            <small class="muted">{note}</small>
          </dd>
        </div>
      ))}
    </dl>
  );
}

/** Noted is a cell with a second line. */
export function Noted({ note, children }: { note: ComponentChildren; children: ComponentChildren }): JSX.Element {
  return (
    <>
      {children}
      {note && <small class="prose">{note}</small>}
    </>
  );
}

/** Use is an amount against what it is a part of. */
export function Use({ used, of, format }: { used: number; of: number; format: (amount: number) => string }): JSX.Element {
  return (
    <div class="use">
      <span class="unbroken">{format(used)}</span> <span class="muted unbroken">of {format(of)}</span>
      <Meter share={used < 0 ? 0 : used / of} />
    </div>
  );
}
