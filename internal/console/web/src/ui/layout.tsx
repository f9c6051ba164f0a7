import type { ComponentChildren, JSX } from "preact";

interface Titled {
  title: ComponentChildren;
  note?: ComponentChildren;
  actions?: ComponentChildren;
  children?: ComponentChildren;
}

/** Sheet is a page that scrolls. */
export function Sheet({ title, note, actions, children }: Titled): JSX.Element {
  return (
    <div class="sheet">
      <div class="heading">
        <div>
          <h1>{title}</h1>
          {note && <p class="muted prose">{note}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </div>
      {children}
    </div>
  );
}

/** A Card's content reaches its edges. Give what should not the class "padded". */
export function Card({ title, note, actions, children }: Titled): JSX.Element {
  return (
    <section class="card">
      <div class="heading">
        <div>
          <h2>{title}</h2>
          {note && <p class="muted">{note}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </div>
      {children}
    </section>
  );
}

/** Facts leaves out those that have no value. */
export function Facts({ of }: { of: Record<string, ComponentChildren> }): JSX.Element {
  return (
    <dl class="facts">
      {Object.entries(of).map(
        ([name, value]) =>
          Boolean(value) && (
            <div key={name}>
              <dt>{name}</dt>
              <dd>{value}</dd>
            </div>
          ),
      )}
    </dl>
  );
}

/** Meter is a bar for a share from 0 to 1, whose figure is written beside it. */
export function Meter({ share, tone }: { share: number; tone?: string }): JSX.Element {
  return (
    <span class={`meter ${tone ?? (share > 0.9 ? "warn" : "accent")}`} aria-hidden="true">
      <span style={{ width: `${100 * Math.min(1, Math.max(0, share || 0))}%` }} />
    </span>
  );
}
