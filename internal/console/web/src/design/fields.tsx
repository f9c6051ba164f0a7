// Controls that each stand for one key of the file.
import type { JSX } from "preact";
import { useEffect, useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { Checkbox, Field, Select } from "../ui/form";
import { setValue } from "./actions";
import { useDesk } from "./desk";
import { routersOf } from "./model";
import { within } from "./problems";
import { type Data, get, meaning, type Path, textOf, textsOf } from "./yaml/data";

const typingPause = 600;

interface InputProps {
  label: string;
  value: string;
  /** What was typed is dropped when this changes. Default: the value. */
  subject?: string;
  placeholder?: string;
  hint?: string;
  invalid?: boolean;
  /** It also commits at each pause in typing. */
  eager?: boolean;
  multiline?: boolean;
  /** It returns why it refuses. */
  commit: (typed: string) => string | undefined;
}

/** Input commits on Enter and when it loses the focus. Escape takes back what is not committed. */
export function Input({ label, value, subject = value, placeholder, hint, invalid, eager, multiline, commit }: InputProps): JSX.Element {
  const [typed, setTyped] = useState<string>();
  const [refusal, setRefusal] = useState<string>();
  const [latest, sent, id] = [useRef(commit), useRef<string | undefined>(undefined), useId()];
  latest.current = commit;
  useEffect(() => {
    // An empty field is on its way to another value, and removing the key would lose its place.
    if (!eager || !typed?.trim()) return;
    const timer = setTimeout(() => {
      sent.current = typed;
      setRefusal(latest.current(typed));
    }, typingPause);
    return () => clearTimeout(timer);
  }, [eager, typed]);

  const end = (why?: string): void => {
    sent.current = undefined;
    setRefusal(why);
    if (!why) setTyped(undefined);
  };
  useLayoutEffect(() => end(), [subject]);
  const finish = (): void => end(typed === undefined ? undefined : typed === sent.current ? refusal : commit(typed));
  const props = {
    value: typed ?? value,
    placeholder,
    spellcheck: false,
    autocapitalize: "off" as const,
    "aria-invalid": Boolean(invalid || refusal),
    "aria-describedby": id,
    onInput: (e: { currentTarget: { value: string } }): void => setTyped(e.currentTarget.value),
    onBlur: finish,
    onKeyDown: (e: KeyboardEvent): void => {
      if (e.key === "Escape") end();
      if (e.key === "Enter" && !multiline && !e.isComposing) finish();
    },
  };
  return (
    <div class="field">
      <Field label={label}>{multiline ? <textarea rows={2} {...props} /> : <input {...props} />}</Field>
      <small id={id} class={refusal ? "refusal" : "muted"} role={refusal ? "alert" : undefined}>
        {refusal ?? hint}
      </small>
    </div>
  );
}

interface Keyed {
  label: string;
  path: Path;
}

function useValue(path: Path): [Data | undefined, boolean] {
  const { file, problems } = useDesk();
  return [get(meaning(file), ...path), within(file, path, problems).length > 0];
}

/** An empty Text or List leaves its key out. */
export function Text({ path, ...props }: Keyed & Pick<InputProps, "placeholder" | "hint" | "multiline">): JSX.Element {
  const [{ change }, [value, invalid]] = [useDesk(), useValue(path)];
  const commit = (typed: string): string | undefined => change((edit) => void setValue(edit, path, typed.trim() || undefined));
  return <Input {...props} eager subject={path.join(" ")} value={textOf(value)} invalid={invalid} commit={commit} />;
}

interface ListProps extends Keyed, Pick<InputProps, "placeholder" | "hint"> {
  /** One value is written without brackets. */
  bare?: boolean;
}

export function List({ path, bare, ...props }: ListProps): JSX.Element {
  const [{ change }, [value, invalid]] = [useDesk(), useValue(path)];
  const commit = (typed: string): string | undefined =>
    change((edit) => void setValue(edit, path, typed.trim() ? (typed.match(/[^\s,[\]]+/g) ?? []) : undefined, bare));
  const text = textsOf(value).join(", ") || (Array.isArray(value) ? "[]" : "");
  return <Input {...props} eager subject={path.join(" ")} value={text} invalid={invalid} commit={commit} />;
}

/** Choice also offers a value that is none of its options, since the file may have any. */
export function Choice(props: { label: string; value: string; options: string[]; onChange: (value: string) => void }): JSX.Element {
  const { label, value, options, onChange } = props;
  return (
    <Field label={label}>
      <Select label={label} value={value} options={options.includes(value) ? options : [value, ...options]} onChange={onChange} />
    </Field>
  );
}

/** A Word's first option is the default. */
export function Word({ label, path, options }: Keyed & { options: string[] }): JSX.Element {
  const [{ act }, [value]] = [useDesk(), useValue(path)];
  const onChange = (word: string): boolean => act((edit) => void edit.set(path, word));
  return <Choice label={label} value={textOf(value).toLowerCase() || (options[0] ?? "")} options={options} onChange={onChange} />;
}

/** NodeChoice also offers the routers, whose names mean the VPN's nodes on them. */
export function NodeChoice({ label, path }: Keyed): JSX.Element {
  const [{ act }, [value]] = [useDesk(), useValue(path)];
  return <Choice label={label} value={textOf(value)} options={usePlaces()} onChange={(node) => act((edit) => void edit.set(path, node))} />;
}

export function usePlaces(): string[] {
  const { file, design } = useDesk();
  return [...new Set([...(design?.nodes.map((n) => n.name) ?? []), ...routersOf(meaning(file))])];
}

/** A Switch that is off leaves its key out. */
export function Switch({ label, path, on = "true" }: Keyed & { on?: string }): JSX.Element {
  const [{ act }, [value]] = [useDesk(), useValue(path)];
  const checked = value instanceof Map || [on, "yes", "on"].includes(textOf(value).toLowerCase());
  return (
    <Checkbox checked={checked} onChange={(now) => act((edit) => void setValue(edit, path, now ? on : undefined))}>
      {label}
    </Checkbox>
  );
}
