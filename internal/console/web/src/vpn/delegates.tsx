import { Box, Plus } from "lucide";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { api } from "../api";
import { count, time } from "../format";
import type { Delegate } from "../gen/delegate_pb";
import { useNetwork } from "../network";
import { Ask } from "../ui/ask";
import { Button } from "../ui/button";
import { Card } from "../ui/layout";
import { Await, Empty, State } from "../ui/state";
import { type Column, Table } from "../ui/table";
import { Deploy } from "./deploy";
import { Noted, Use } from "./figures";
import { Log } from "./log";
import { obstacle } from "./rights";
import { type TabProps, usePoll } from "./tab";
import { join } from "./words";

/** A Task is the dialog that is open. Without a node, it is about all. */
type Task = { is: "deploy"; old?: Delegate } | { is: "log" | "restart" | "remove"; name: string; node: string };

export function Delegates({ vpn }: TabProps): JSX.Element {
  const hindrance = obstacle("deploy", useNetwork().me, vpn);
  const answer = usePoll((options) => api.delegates({ vpn: vpn.name }, options), [], 3000);
  const [task, setTask] = useState<Task>();
  const onClose = (): void => setTask(undefined);
  const at = task && task.is !== "deploy" ? { vpn: vpn.name, name: task.name, node: task.node } : undefined;
  const restart = async (): Promise<string> => {
    const { nodes } = await api.restartDelegate({ at });
    answer.refresh();
    return `Restarted ${at?.name} on ${count(nodes.length, "node")}.`;
  };
  const remove = async (): Promise<string> => {
    const { restored } = await api.removeDelegate({ vpn: vpn.name, name: at?.name });
    answer.refresh();
    return `Removed ${at?.name}.${restored && ` The network file's ${restored} runs again.`}`;
  };
  return (
    <>
      <div class="heading">
        <p class="muted">A delegate is the VPN's own program, run in a sandbox on each node. {hindrance}</p>
        {!hindrance && (
          <Button kind="primary" icon={Plus} onClick={() => setTask({ is: "deploy" })}>
            Deploy a delegate
          </Button>
        )}
      </div>
      <Await answer={answer} what="the delegates">
        {({ delegates }) =>
          delegates.length > 0 ? (
            [...new Set(delegates.map((d) => d.name))].map((name) => (
              <OneDelegate key={name} vpn={vpn} name={name} on={delegates.filter((d) => d.name === name)} onTask={setTask} />
            ))
          ) : (
            <div class="card">
              <Empty title="This VPN runs no delegate" icon={Box}>
                One can do the VPN's routing, as BIRD or FRR, or add classes as it runs.
              </Empty>
            </div>
          )
        }
      </Await>
      {task?.is === "deploy" && <Deploy vpn={vpn} old={task.old} onDone={answer.refresh} onClose={onClose} />}
      {task?.is === "log" && at && <Log at={at} onClose={onClose} />}
      {task?.is === "restart" && (
        <Ask title={`Restart ${task.name} on ${task.node || "each node in turn"}?`} verb="Restart" act={restart} onClose={onClose}>
          <p>It gets a fresh sandbox, and loses what it has written to files. Its routes stay meanwhile.</p>
        </Ask>
      )}
      {task?.is === "remove" && (
        <Ask title={`Remove ${task.name}?`} verb="Remove" danger act={remove} onClose={onClose}>
          <p>It ends on all nodes at once. If it had replaced a delegate of the network file, that one runs again.</p>
        </Ask>
      )}
    </>
  );
}

/** Limits of memory are written in MiB. */
function mebibytes(n: number): string {
  return `${Number((n / 2 ** 20).toFixed(1))} MiB`;
}

interface OneDelegateProps {
  vpn: TabProps["vpn"];
  name: string;
  on: Delegate[];
  onTask: (task: Task) => void;
}

function OneDelegate({ vpn, name, on, onTask }: OneDelegateProps): JSX.Element {
  const { me } = useNetwork();
  const [mayDeploy, mayRestart] = [!obstacle("deploy", me, vpn), !obstacle("restart", me, vpn)];
  const [known, deployed, routes] = [on.find((d) => d.command.length) ?? on[0], on.some((d) => d.deployed), on.some((d) => d.routes)];
  const button = (text: string, task: Task, node = ""): JSX.Element => (
    <Button small label={`${text} ${name}${node && ` on ${node}`}`} onClick={() => onTask(task)}>
      {text}
    </Button>
  );
  const troubles = (d: Delegate): string => [...(d.crashes ? [`ended ${count(d.crashes, "time")} in a row`] : []), ...d.notes].join("\n");
  const memory = (d: Delegate): JSX.Element | false => d.memoryLimit > 0 && <Use used={d.memory} of={d.memoryLimit} format={mebibytes} />;
  const cpu = (d: Delegate): JSX.Element => (
    <Noted note={d.cpuPercent > 0 && `${d.cpuPercent}% guaranteed`}>{d.cpuSeconds.toFixed(1)} s</Noted>
  );
  const tasks = ({ node }: Delegate): JSX.Element | false =>
    node !== "" && (
      <>
        {button("Log", { is: "log", name, node }, node)}
        {mayRestart && button("Restart", { is: "restart", name, node }, node)}
      </>
    );
  const columns: Column<Delegate>[] = [
    { title: "Node", cell: (d) => d.node || "none" },
    {
      title: "State",
      cell: (d) => (
        <Noted note={troubles(d)}>
          <State is={d.state} />
        </Noted>
      ),
    },
    { title: "Since", cell: (d) => time(d.since), kind: "wide" },
    { title: "Memory", cell: memory, kind: "wide" },
    { title: "CPU time", cell: cpu, kind: "wide number" },
    ...(routes ? [{ title: "Routes", cell: (d: Delegate): string => count(d.copiedRoutes), kind: "wide number" } as const] : []),
    { title: "Actions", cell: tasks, kind: "actions" },
  ];
  const actions = (
    <>
      {mayRestart && on.some((d) => d.node) && button("Restart", { is: "restart", name, node: "" })}
      {mayDeploy && button("Replace", { is: "deploy", old: known })}
      {mayDeploy && deployed && button("Remove", { is: "remove", name, node: "" })}
    </>
  );
  const note = (
    <>
      {deployed ? "Deployed" : "From the network file"}
      {routes && ", and does the routing"}
      <span class="mono clamped">{join(known?.command ?? [])}</span>
    </>
  );
  return (
    <Card title={name} note={note} actions={actions}>
      <Table label={`${name} on each node`} columns={columns} rows={on} keyOf={(d) => d.node} />
    </Card>
  );
}
