import { PencilRuler, X } from "lucide";
import type { JSX } from "preact";
import { useEffect, useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { expired, reason, token } from "../api";
import { useAnswer } from "../call";
import { useNetwork } from "../network";
import { go } from "../route";
import { useStore } from "../store";
import { Button } from "../ui/button";
import { Await, Empty, Notice } from "../ui/state";
import { toast } from "../ui/toast";
import { Chooser, Controls, RivalNotice } from "./bar";
import { type Kept, starter } from "./base";
import { Board } from "./board";
import { none, useCheck } from "./check";
import { type Chosen, type Desk, DeskContext, isPart } from "./desk";
import { Draft, fetchBase } from "./draft";
import { useUndoKeys } from "./keyboard";
import { designOf, linksOf, pathOf } from "./model";
import { Panel } from "./panel";
import { type Placed, partAt, rangeOf } from "./problems";
import { VerdictBar } from "./verdict";
import { meaning, type Path, pathAt } from "./yaml/data";
import type { File } from "./yaml/tree";

/** The draft and its history last as long as the login, whichever page is shown. */
let current: Draft | undefined;
/** A login that ends by itself, or gives way to a new one, leaves its draft for the same user's next. It is not stored. */
let spared: Kept | undefined;
token.watch((now) => {
  const left = current?.close() ?? spared;
  spared = now || expired.get() ? left : undefined;
  current = undefined;
});
addEventListener("pagehide", () => current?.settle());

export function DesignPage({ vpn }: { vpn: string }): JSX.Element {
  const { me, topology } = useNetwork();
  const running = useAnswer((options) => fetchBase(topology.revision, options), [topology.revision]);
  if (running.data) current ??= new Draft(me.name, running.data, spared);
  useEffect(() => running.data && current?.follow(running.data), [running.data]);
  return (
    <Await answer={{ ...running, data: current }} what="the network file">
      {(draft) => <Designer draft={draft} vpn={vpn.normalize()} />}
    </Await>
  );
}

function chosenPath(file: File, vpn: string, chosen?: Chosen): Path {
  if (!chosen || isPart(chosen)) return pathOf(vpn, chosen);
  return chosen.kind === "router" ? ["routers", chosen.id] : ["links", linksOf(meaning(file)).findIndex((l) => l.name === chosen.id)];
}

function tellOfCopies(copies: Path[]): void {
  const places = [...new Set(copies.map((path) => path.slice(path[0] === "vpns" ? 1 : 0).join(".")))];
  if (places.length) toast(`What was shared is now written out at ${places.join(" and ")}, so that nothing else changes.`);
}

function Designer({ draft, vpn }: { draft: Draft; vpn: string }): JSX.Element {
  const state = useStore(draft.state);
  const { file, text, base } = state;
  const design = useMemo(() => designOf(meaning(file), vpn), [file, vpn]);
  const verdict = useCheck(state, vpn);
  const { problems } = verdict;
  const [choice, setChoice] = useState<{ vpn: string; chosen?: Chosen }>();
  const [refusal, setRefusal] = useState<{ version: number; why?: string }>();
  const [tab, setTab] = useState<"form" | "text">("form");
  const [page, pane] = [useRef<HTMLDivElement>(null), useRef<HTMLElement>(null)];
  useUndoKeys(draft);

  const chosen = choice?.vpn === vpn ? choice.chosen : undefined;
  const blank = base.revision === 0 && text === "" && !draft.editor.can("undo");
  useLayoutEffect(() => void (blank || pane.current?.append(draft.editor.element)), [draft, blank]);
  useLayoutEffect(() => draft.editor.underline(problems), [draft, problems]);
  useEffect(() => {
    if (!tab || file.text !== draft.state.get().text) return;
    draft.editor.reveal(rangeOf(file, chosenPath(file, vpn, chosen)) ?? rangeOf(file, pathOf(vpn)));
  }, [draft, file, vpn, chosen, tab]);

  const refuse = (why?: string): void => setRefusal({ version: draft.state.get().version, why });
  const choose = (next?: Chosen): void => setChoice({ vpn, chosen: next });
  const change: Desk["change"] = (make) => {
    try {
      const { copies } = draft.change((edit) => {
        const part = make(edit);
        if (part) choose(part);
      });
      tellOfCopies(copies);
      return undefined;
    } catch (e) {
      return reason(e);
    }
  };
  const act: Desk["act"] = (make) => {
    const why = change(make);
    refuse(why);
    return why === undefined;
  };
  const visit = (problem: Placed, where: "form" | "text"): void => {
    if (!problem.range) return;
    const [at] = problem.range;
    const [section, name] = state.unreadable ? [] : pathAt(file, at);
    // What it points at may be written in another VPN, and shared with this one.
    const owner = design && partAt(file, design, problem) ? design : section === "vpns" ? designOf(meaning(file), String(name)) : undefined;
    if (owner) {
      setChoice({ vpn: owner.name, chosen: partAt(file, owner, problem) });
      go("design", owner.name);
    }
    setTab(owner ? where : "text");
    setTimeout(() => {
      const form = page.current?.querySelector(".design-panel .open") ?? page.current?.querySelector(".design-panel");
      const field = form?.querySelector<HTMLElement>("[aria-invalid=true]") ?? form?.querySelector<HTMLElement>("input, select");
      if (owner && where === "form") field?.focus();
      else draft.editor.visit(at);
    }, 50);
  };

  if (blank) {
    const begin = (): void => {
      draft.replace(starter);
      setTimeout(() => draft.editor.visit(0));
    };
    const start = (
      <Button kind="primary" onClick={begin}>
        Start with three routers
      </Button>
    );
    return (
      <Empty title="There is no network yet" icon={PencilRuler} action={start}>
        Start from a small file and make it yours, or paste your own over it.
      </Empty>
    );
  }
  const desk: Desk = {
    file,
    design,
    problems: file.text === text ? problems : none,
    topology: verdict.topology,
    admitted: verdict.answer?.topology,
    chosen,
    choose,
    change,
    act,
  };
  const why = refusal?.version === state.version ? refusal.why : undefined;
  return (
    <DeskContext.Provider value={desk}>
      <div ref={page} class="workspace design" data-tab={tab}>
        <h1 class="unseen">Design</h1>
        <div class="design-bar heading">
          <Chooser />
          <Controls draft={draft} state={state} onRefusal={refuse} />
        </div>
        <div class="design-notices">
          {state.rival && <RivalNotice key={state.rival.revision} draft={draft} state={state} rival={state.rival} />}
          {state.fragile && (
            <Notice banner tone="warn">
              This browser has no room to keep the draft. Download it before you reload.
            </Notice>
          )}
          {why && (
            <Notice banner tone="bad" action={<Button small kind="quiet" icon={X} label="Dismiss" onClick={() => refuse()} />}>
              {why}
            </Notice>
          )}
        </div>
        <div class="design-tabs">
          <Button small kind="quiet" pressed={tab === "form"} onClick={() => setTab("form")}>
            Forms
          </Button>
          <Button small kind="quiet" pressed={tab === "text"} onClick={() => setTab("text")}>
            YAML
          </Button>
        </div>
        <div class="design-panel">
          {state.unreadable && <Notice tone="warn">{state.unreadable}</Notice>}
          <fieldset disabled={state.unreadable !== undefined}>
            <Panel />
          </fieldset>
        </div>
        <div class="stage">
          <Board asked={vpn} />
          <VerdictBar verdict={verdict} edited={text !== base.text} onVisit={visit} />
        </div>
        <section ref={pane} class="design-text" aria-label="YAML" />
      </div>
    </DeskContext.Provider>
  );
}
