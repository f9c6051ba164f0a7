import { Download, Plus, Redo2, Trash2, Undo2 } from "lucide";
import type { JSX } from "preact";
import { useMemo, useState } from "preact/hooks";
import { api, reason } from "../api";
import { useAction } from "../call";
import { type Proposal, Review } from "../change/review";
import type { ApplyResponse } from "../gen/controller_pb";
import { useNetwork } from "../network";
import { go } from "../route";
import { Button } from "../ui/button";
import { download } from "../ui/download";
import { Select } from "../ui/form";
import { Notice } from "../ui/state";
import { toast } from "../ui/toast";
import { removeVPN } from "./actions";
import { asSaved, type Base } from "./base";
import { upload } from "./check";
import { useDesk } from "./desk";
import { NewVPN } from "./dialogs";
import type { Draft, State } from "./draft";
import { get, keysOf, meaning } from "./yaml/data";

export function Chooser(): JSX.Element {
  const { file, design, act } = useDesk();
  const [making, setMaking] = useState(false);
  const [vpn, names] = [design?.name ?? "", JSON.stringify(keysOf(get(meaning(file), "vpns")))];
  // A thousand options are not worth comparing at each key press.
  const select = useMemo(() => {
    const options = [["", "Choose a VPN"] as const, ...(JSON.parse(names) as string[])];
    return <Select label="VPN" value={vpn} options={options} onChange={(name) => go("design", name)} />;
  }, [vpn, names]);
  const remove = (): void => {
    if (!act((edit) => void removeVPN(edit, vpn))) return;
    toast(`${vpn} is removed from the draft.`);
    go("design");
  };
  return (
    <div class="row design-chooser">
      {select}
      <Button icon={Plus} kind={design ? undefined : "primary"} onClick={() => setMaking(true)}>
        New VPN
      </Button>
      {design && <Button kind="quiet" icon={Trash2} label="Remove VPN" onClick={remove} />}
      {making && <NewVPN onClose={() => setMaking(false)} />}
    </div>
  );
}

interface DraftProps {
  draft: Draft;
  state: State;
}

export function Controls({ draft, state, onRefusal }: DraftProps & { onRefusal: (why?: string) => void }): JSX.Element {
  const network = useNetwork();
  const [review, setReview] = useState<{ of: State; proposal: Proposal }>();
  const { busy, run } = useAction();
  const { base, text } = state;

  // It checks afresh, since leaving a field for this button may have just changed the text.
  const propose = async (): Promise<void> => {
    const of = draft.settle();
    const { problems, changes, topology } = await api.check(upload(of));
    if (problems.length) throw new Error("The draft has problems. Mend them, and then review it.");
    if (topology?.revision !== of.base.revision) {
      network.refresh();
      throw new Error("Another revision runs by now. Carry your edits over to it, and then review them.");
    }
    onRefusal();
    setReview({ of, proposal: { revision: of.base.revision, changes, before: of.base.text, after: of.text } });
  };
  const discard = (): void => {
    draft.replace(base.text);
    if (state.rival) draft.restart(state.rival);
    else toast("The draft is discarded. Undo brings it back.");
  };
  const apply = async (of: State, conditions: Parameters<typeof api.apply>[0]["conditions"]): Promise<ApplyResponse> => {
    const made = await api.apply({ ...upload(of), conditions });
    draft.applied(made.revision, of.text);
    return made;
  };
  return (
    <div class="row design-controls">
      <span class="muted">{text === base.text ? `Revision ${base.revision}` : `Draft of revision ${base.revision + 1}`}</span>
      <Button kind="quiet" icon={Undo2} label="Undo" disabled={!draft.editor.can("undo")} onClick={() => draft.travel("undo")} />
      <Button kind="quiet" icon={Redo2} label="Redo" disabled={!draft.editor.can("redo")} onClick={() => draft.travel("redo")} />
      <Button kind="quiet" icon={Download} label="Download the draft" onClick={() => save(state)} />
      <Button disabled={text === base.text} onClick={discard}>
        Discard
      </Button>
      <Button
        kind="primary"
        busy={busy}
        disabled={text === base.text}
        onClick={() => run(() => propose().catch((e) => onRefusal(reason(e))))}
      >
        Review
      </Button>
      {review && (
        <Review
          title="Review the change"
          verb="Apply"
          proposal={review.proposal}
          make={(conditions) => apply(review.of, conditions)}
          onClose={() => setReview(undefined)}
        />
      )}
    </div>
  );
}

function save({ base, text }: State): void {
  download(/[^/\\]+\.\w+$/.exec(base.fileName)?.[0] ?? "network.yaml", asSaved(base, text));
}

export function RivalNotice({ draft, state, rival }: DraftProps & { rival: Base }): JSX.Element {
  const { error, run } = useAction();
  const carry = (): Promise<boolean> =>
    run(async () => {
      draft.carryOver(rival);
      toast(`Your edits are now on top of revision ${rival.revision}.`);
    });
  const actions = (
    <span class="row">
      <Button small onClick={carry}>
        Carry my edits over
      </Button>
      {error && (
        <Button small onClick={() => save(state)}>
          Download my draft
        </Button>
      )}
      <Button small onClick={() => draft.restart(rival)}>
        Start again
      </Button>
    </span>
  );
  return (
    <Notice banner tone={error ? "bad" : "warn"} action={actions}>
      Revision {rival.revision} was applied while you were editing revision {state.base.revision}.
      {error && ` Your edits can't be carried over. ${error} Undo that part, or download your draft and start again.`}
    </Notice>
  );
}
