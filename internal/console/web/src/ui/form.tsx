import { Search } from "lucide";
import type { ComponentChildren, JSX } from "preact";
import { Icon } from "./button";

/** Field labels the one control in it. */
export function Field({ label, hint, children }: { label: string; hint?: ComponentChildren; children: ComponentChildren }): JSX.Element {
  return (
    // biome-ignore lint/a11y/noLabelWithoutControl: it is among the children.
    <label class="field">
      <span>{label}</span>
      {children}
      {hint && <small class="muted">{hint}</small>}
    </label>
  );
}

interface SelectProps {
  value: string;
  /** Each is a value, or a value and its text. */
  options: readonly (string | readonly [string, string])[];
  onChange: (value: string) => void;
  /** Needed outside a Field. */
  label?: string;
}

export function Select({ value, options, onChange, label }: SelectProps): JSX.Element {
  return (
    <select value={value} aria-label={label} onChange={(e) => onChange(e.currentTarget.value)}>
      {options.map((option) => {
        const [is, text] = typeof option === "string" ? [option, option] : option;
        return (
          <option key={is} value={is}>
            {text}
          </option>
        );
      })}
    </select>
  );
}

export function Checkbox(props: { checked: boolean; onChange: (checked: boolean) => void; children: ComponentChildren }): JSX.Element {
  return (
    <label class="checkbox">
      <input type="checkbox" checked={props.checked} onChange={(e) => props.onChange(e.currentTarget.checked)} />
      <span>{props.children}</span>
    </label>
  );
}

export function Filter({ label, value, onChange }: { label: string; value: string; onChange: (value: string) => void }): JSX.Element {
  return (
    <span class="filter">
      <Icon of={Search} />
      <input type="search" aria-label={label} placeholder={label} value={value} onInput={(e) => onChange(e.currentTarget.value)} />
    </span>
  );
}
