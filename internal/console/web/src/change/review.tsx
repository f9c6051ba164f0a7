import type { MessageInitShape } from "@bufbuild/protobuf";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { api } from "../api";
import { useAction, useAnswer } from "../call";
import { count, time } from "../format";
import type { ApplyResponse, ConditionsSchema } from "../gen/controller_pb";
import type { Change } from "../gen/plan_pb";
import { useNetwork } from "../network";
import { Button } from "../ui/button";
import { Dialog } from "../ui/dialog";
import { Checkbox } from "../ui/form";
import { Meter } from "../ui/layout";
import { Notice, State } from "../ui/state";
import { useFirst } from "../ui/table";
import { toast } from "../ui/toast";
import { Changes, Difference } from "./difference";

export interface Proposal {
  /** The one that it was worked out against. If another runs by then, it is refused. */
  revision: number;
  changes: Change[];
  before: string;
  after: string;
}

interface ReviewProps {
  title: string;
  verb: string;
  proposal: Proposal;
  make: (conditions: MessageInitShape<typeof ConditionsSchema>) => Promise<ApplyResponse>;
  onClose: () => void;
}

const trialMinutes = 5;
const catchUp = "Let routers that are offline catch up later";

/** Review shows what a change would do, makes it, and follows each router. */
export function Review({ title, verb, proposal, make, onClose }: ReviewProps): JSX.Element {
  const network = useNetwork();
  const [allowOffline, setAllowOffline] = useState(false);
  const [trial, setTrial] = useState(false);
  const [made, setMade] = useState<ApplyResponse>();
  const action = useAction();
  const mayChange = network.me.role === "admin";
  const running = network.topology.revision;
  const overtaken = !made && !action.busy && running > proposal.revision;
  const error = overtaken
    ? `Revision ${running} runs by now. Close this, and review the change again.`
    : action.error?.replaceAll("give --allow-offline", `tick “${catchUp}”`);

  const go = (): Promise<boolean> =>
    action.run(async () => {
      const conditions = { ifRevision: proposal.revision, allowOffline, confirmSeconds: trial ? 60 * trialMinutes : 0 };
      const answer = await make(conditions).finally(network.refresh);
      if (action.left()) toast(outcome(answer));
      setMade(answer);
    });
  const actions = (
    <>
      {!made && !action.busy && <Button onClick={onClose}>Cancel</Button>}
      <Button kind="primary" submit busy={action.busy} disabled={!mayChange || overtaken}>
        {made ? "Done" : verb}
      </Button>
    </>
  );
  return (
    <Dialog wide title={title} error={error} onClose={onClose} onSubmit={made ? onClose : go} actions={actions}>
      {action.busy || made ? (
        <Progress revision={proposal.revision + 1} made={made} />
      ) : (
        <>
          <Changes of={proposal.changes} />
          <Difference before={proposal.before} after={proposal.after} />
          {mayChange ? (
            <div>
              <Checkbox checked={trial} onChange={setTrial}>
                Undo it unless it is confirmed within {trialMinutes} minutes
              </Checkbox>
              <Checkbox checked={allowOffline} onChange={setAllowOffline}>
                {catchUp}
              </Checkbox>
            </div>
          ) : (
            <Notice tone="plain">Only an admin can make this change.</Notice>
          )}
        </>
      )}
    </Dialog>
  );
}

const steps = ["waiting", "checked", "staged", "committed"];

function Progress({ revision, made }: { revision: number; made?: ApplyResponse }): JSX.Element {
  const [last, setLast] = useState(false);
  const { data } = useAnswer(
    async (options) => {
      const over = made !== undefined;
      const rollout = await api.rollout({}, options);
      setLast(over);
      return rollout;
    },
    [],
    last ? undefined : 200,
  );
  // One that was refused is an earlier try at the same number.
  const ours = data?.revision === revision && data.state !== "refused" && !made?.unchanged;
  const [routers, more] = useFirst(ours ? data.routers : [], 50);
  return (
    <>
      <Notice tone={made ? (made.behind.length ? "warn" : "good") : "accent"}>
        {made ? outcome(made) : `Making revision ${revision}, on all routers or none…`}
      </Notice>
      <ul class="progress" aria-label="Routers">
        {routers.map((r) => (
          <li key={r.router}>
            <strong>{r.router}</strong>
            <Meter share={steps.indexOf(r.step) / (steps.length - 1)} tone={r.step === "committed" ? "good" : "accent"} />
            <State is={r.step} />
            {r.problem && <small class="muted prose">{r.problem}</small>}
          </li>
        ))}
      </ul>
      {more}
    </>
  );
}

function outcome({ unchanged, revision, behind, confirmBy }: ApplyResponse): string {
  if (unchanged) return `Revision ${revision} is the same already.`;
  return [
    `Revision ${revision} is running.`,
    behind.length > 0 && `${count(behind.length, "router")} will catch up later.`,
    confirmBy && `Confirm it by ${time(confirmBy)}, or it is undone.`,
  ]
    .filter(Boolean)
    .join(" ");
}
