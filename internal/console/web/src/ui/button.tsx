import { type IconNode, LoaderCircle } from "lucide";
import { type ComponentChildren, h, type JSX } from "preact";

export function Icon({ of, spin }: { of: IconNode; spin?: boolean }): JSX.Element {
  return (
    <svg class={spin ? "icon spin" : "icon"} viewBox="0 0 24 24" aria-hidden="true">
      {of.map(([tag, attributes]) => h(tag, attributes))}
    </svg>
  );
}

interface ButtonProps {
  kind?: "primary" | "danger" | "quiet";
  icon?: IconNode;
  /** Names a button whose text doesn't, or that has none. */
  label?: string;
  small?: boolean;
  submit?: boolean;
  pressed?: boolean;
  disabled?: boolean;
  busy?: boolean;
  onClick?: () => void;
  children?: ComponentChildren;
}

export function Button({ kind, icon, label, small, submit, pressed, disabled, busy, onClick, children }: ButtonProps): JSX.Element {
  return (
    <button
      type={submit ? "submit" : "button"}
      class={["button", kind, small && "small", !children && "bare"].filter(Boolean).join(" ")}
      aria-label={label}
      title={label}
      aria-pressed={pressed}
      aria-disabled={busy} // and not disabled, which would take the focus from it
      disabled={disabled}
      onClick={(e) => (busy ? e.preventDefault() : onClick?.())}
    >
      {busy ? <Icon of={LoaderCircle} spin /> : icon && <Icon of={icon} />}
      {children}
    </button>
  );
}
