import { Download, History, Undo2 } from "lucide";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { api } from "../api";
import { useAction, useAnswer, useRefresh } from "../call";
import { Difference } from "../change/difference";
import { type Proposal, Review } from "../change/review";
import { time } from "../format";
import type { Revision } from "../gen/controller_pb";
import { useNetwork } from "../network";
import { href } from "../route";
import { fetchSource } from "../source";
import { Button } from "../ui/button";
import { download } from "../ui/download";
import { Select } from "../ui/form";
import { Card, Sheet } from "../ui/layout";
import { Await, Badge, Empty, Notice } from "../ui/state";
import { useFirst } from "../ui/table";

export function HistoryPage({ revision }: { revision: number }): JSX.Element {
  const { topology, status } = useNetwork();
  const running = topology.revision;
  const history = useAnswer((options) => api.history({}, options), []);
  useRefresh(history, `${running} ${status?.confirmBy ?? ""}`);
  // It is held here, since the rollback itself changes which revision is shown.
  const [rollback, setRollback] = useState<Rollback>();
  return (
    <Sheet title="History" note="Every revision of the network file. Rolling back makes an earlier one the next.">
      <Await answer={history} what="the history">
        {({ revisions }) => {
          const chosen = revision ? revisions.find((r) => r.number === revision) : revisions.at(-1);
          return revisions.length > 0 ? (
            <div class="history">
              <Revisions all={revisions.toReversed()} chosen={chosen?.number} running={running} />
              {chosen ? (
                <Comparison key={chosen.number} revision={chosen} running={running} onRollback={setRollback} />
              ) : (
                <Empty title={`The history has no revision ${revision}`} icon={History}>
                  Choose one from the list.
                </Empty>
              )}
            </div>
          ) : (
            <Empty title="There is no revision yet" icon={History}>
              Run <code>vns apply FILE</code>, or <a href={href("design")}>design the network here</a>.
            </Empty>
          );
        }}
      </Await>
      {rollback && (
        <Review
          title={`Roll back to revision ${rollback.to}`}
          verb="Roll back"
          proposal={rollback}
          make={(conditions) => api.rollback({ revision: rollback.to, conditions })}
          onClose={() => setRollback(undefined)}
        />
      )}
    </Sheet>
  );
}

type Rollback = Proposal & { to: number };

function author({ user, rollback }: Revision): string {
  return `${user || "the controller"}${rollback ? `, back to ${rollback}` : ""}`;
}

function Revisions({ all, chosen, running }: { all: Revision[]; chosen?: number; running: number }): JSX.Element {
  const [first, more] = useFirst(all, 30);
  return (
    <nav class="card revisions" aria-label="Revisions">
      {first.map((r) => (
        <a key={r.number} href={href("history", r.number)} aria-current={r.number === chosen ? "page" : undefined}>
          <span class="heading">
            <strong>Revision {r.number}</strong>
            {r.confirmBy ? <Badge tone="warn">unconfirmed</Badge> : r.number === running && <Badge tone="good">running</Badge>}
          </span>
          <span class="clamped">{r.summary}</span>
          <small class="muted">
            {time(r.time)} · {author(r)}
          </small>
        </a>
      ))}
      {more}
    </nav>
  );
}

interface ComparisonProps {
  revision: Revision;
  running: number;
  onRollback: (rollback: Rollback) => void;
}

function Comparison({ revision: { number, summary }, running, onRollback }: ComparisonProps): JSX.Element {
  const [against, setAgainst] = useState("before");
  const other = against === "before" ? number - 1 : running;
  const files = useAnswer((options) => Promise.all([fetchSource(other, options), fetchSource(number, options)]), [other, number]);
  const { busy, error, run } = useAction();
  const own = files.data?.[1].text;
  const plan = (): Promise<boolean> =>
    run(async () => {
      const { revision, changes } = await api.plan({ rollback: number });
      const [before, after] = await Promise.all([fetchSource(revision), fetchSource(number)]);
      onRollback({ to: number, revision, changes, before: before.text, after: after.text });
    });
  const options = [
    ["before", "Against the one before"],
    ["running", "Against the one that runs"],
  ] as const;
  const actions = (
    <>
      {number !== running && <Select label="Compare" value={against} options={options} onChange={setAgainst} />}
      <Button icon={Download} label="Download the file" disabled={!own} onClick={() => download(`revision-${number}.yaml`, own ?? "")} />
      {number !== running && (
        <Button icon={Undo2} busy={busy} onClick={plan}>
          Roll back to this
        </Button>
      )}
    </>
  );
  return (
    <Card title={`Revision ${number}`} note={summary} actions={actions}>
      {error && <Notice tone="bad">{error}</Notice>}
      <div class="padded">
        <Await answer={files} what="the files">
          {([before, after]) => <Difference before={before.text} after={after.text} />}
        </Await>
      </div>
    </Card>
  );
}
