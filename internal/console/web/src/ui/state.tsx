import { CircleAlert, CircleCheck, type IconNode, Inbox, Info, LoaderCircle, TriangleAlert } from "lucide";
import type { ComponentChildren, JSX } from "preact";
import type { Answer } from "../call";
import { Button, Icon } from "./button";

export type Tone = "good" | "warn" | "bad" | "plain" | "accent";

const states: [Tone, string[]][] = [
  ["good", ["up", "back", "running", "active", "ready", "committed", "add"]],
  [
    "warn",
    ["degraded", "converging", "applying", "backup", "partial", "drill", "damped", "starting", "learning", "stale", "behind", "change"],
  ],
  ["bad", ["down", "silent", "offline", "failing", "refused", "gone", "remove"]],
  ["accent", ["checked", "staged"]],
];

export function toneOf(state: string | undefined): Tone {
  return states.find(([, names]) => names.includes(state ?? ""))?.[0] ?? "plain";
}

export function Badge({ tone, children }: { tone: Tone; children: ComponentChildren }): JSX.Element {
  return <span class={`badge ${tone}`}>{children}</span>;
}

/** State shows any state that the API names. */
export function State({ is }: { is: string | undefined }): JSX.Element {
  return <Badge tone={toneOf(is)}>{is ?? "checking"}</Badge>;
}

const signs: Record<Tone, IconNode> = { good: CircleCheck, warn: TriangleAlert, bad: CircleAlert, plain: Info, accent: Info };

interface NoticeProps {
  tone: Tone;
  banner?: boolean;
  action?: ComponentChildren;
  children: ComponentChildren;
}

export function Notice({ tone, banner, action, children }: NoticeProps): JSX.Element {
  return (
    <div class={`notice ${tone}${banner ? " banner" : ""}`} role={tone === "bad" ? "alert" : "status"}>
      <Icon of={signs[tone]} />
      <div>{children}</div>
      {action}
    </div>
  );
}

interface EmptyProps {
  title: string;
  icon?: IconNode;
  action?: ComponentChildren;
  /** Say what to do. */
  children: ComponentChildren;
}

export function Empty({ title, icon = Inbox, action, children }: EmptyProps): JSX.Element {
  return (
    <div class="empty">
      <Icon of={icon} />
      <h2>{title}</h2>
      <p>{children}</p>
      {action}
    </div>
  );
}

export function Loading({ what }: { what: string }): JSX.Element {
  return (
    <div class="loading" role="status">
      <Icon of={LoaderCircle} spin /> Loading {what}…
    </div>
  );
}

export function Failure({ title, error, retry }: { title: string; error: string; retry: () => void }): JSX.Element {
  return (
    <div role="alert" class="failure">
      <Empty title={title} icon={CircleAlert} action={<Button onClick={retry}>Try again</Button>}>
        {error}
      </Empty>
    </div>
  );
}

interface AwaitProps<T> {
  answer: Answer<T>;
  what: string;
  /** The caller itself says so if the data is out of date. */
  quiet?: boolean;
  children: (data: T) => ComponentChildren;
}

/** Await shows an answer, or why there is none yet. */
export function Await<T>({ answer: { data, error, refresh }, what, quiet, children }: AwaitProps<T>): JSX.Element {
  if (data === undefined)
    return error ? <Failure title={`Could not load ${what}`} error={error} retry={refresh} /> : <Loading what={what} />;
  return (
    <>
      {error && !quiet && <Notice tone="warn">This may be out of date. {error}</Notice>}
      {children(data)}
    </>
  );
}
