import { Download, Laptop, Plus } from "lucide";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { api } from "../api";
import { useAnswer } from "../call";
import { bytes, matches, time } from "../format";
import type { AddPeerResponse, Peer } from "../gen/peer_pb";
import { useNetwork } from "../network";
import { Ask, textOf } from "../ui/ask";
import { Button } from "../ui/button";
import { Dialog } from "../ui/dialog";
import { download } from "../ui/download";
import { Checkbox, Field, Filter, Select } from "../ui/form";
import { Card } from "../ui/layout";
import { Await, Empty, Notice, State } from "../ui/state";
import { type Column, Table } from "../ui/table";
import { Noted } from "./figures";
import { QR } from "./qr";
import { obstacle } from "./rights";
import { type TabProps, useChoice, usePoll } from "./tab";
import { fileName, makeKeys, withKey } from "./wireguard";

type Added = AddPeerResponse & { keyed: boolean };

export function Users({ vpn }: TabProps): JSX.Element {
  const { me } = useNetwork();
  const hindrance = obstacle("add users", me, vpn);
  const answer = usePoll((options) => api.peers({ vpn: vpn.name }, options), [], 5000);
  const [filter, setFilter] = useState("");
  const [adding, setAdding] = useState(false);
  // It is held here, so that the key isn't lost if the form is closed while the call is under way.
  const [added, setAdded] = useState<Added>();
  const [leaving, setLeaving] = useState<Peer>();
  const columns: Column<Peer>[] = [
    { title: "Name", cell: (p) => <Noted note={p.addresses.join(", ")}>{p.name}</Noted> },
    { title: "Node", cell: (p) => p.node, kind: "wide" },
    {
      title: "State",
      cell: (p) => (
        <Noted note={p.problem}>
          <State is={p.state} />
        </Noted>
      ),
    },
    { title: "Last handshake", cell: (p) => (p.lastHandshake ? time(p.lastHandshake) : "never"), kind: "wide" },
    { title: "From the user", cell: (p) => bytes(p.received), kind: "wide number" },
    { title: "To the user", cell: (p) => bytes(p.sent), kind: "wide number" },
  ];
  if (!obstacle("remove users", me, vpn)) {
    const cell = (p: Peer): JSX.Element => (
      <Button small label={`Remove ${p.name}`} onClick={() => setLeaving(p)}>
        Remove
      </Button>
    );
    columns.push({ title: "Remove", cell, kind: "actions" });
  }
  const remove = async ({ name }: Peer): Promise<string> => {
    const { stillAt } = await api.removePeer({ vpn: vpn.name, name });
    answer.refresh();
    return stillAt ? `Removed ${name}, but node ${stillAt} does not answer, and lets the user in until it does.` : `Removed ${name}.`;
  };
  const onAdded = (user: Added): void => {
    setAdded(user);
    answer.refresh();
  };
  const actions = (
    <>
      {(filter || (answer.data?.peers.length ?? 0) > 8) && <Filter label="Find a user" value={filter} onChange={setFilter} />}
      {!hindrance && (
        <Button kind="primary" icon={Plus} onClick={() => setAdding(true)}>
          Add a user
        </Button>
      )}
    </>
  );
  return (
    <Card title="Remote users" note={hindrance} actions={actions}>
      <Await answer={answer} what="the remote users">
        {({ peers }) => {
          const found = peers.filter((p) => matches(filter, p.name, p.node, p.state, ...p.addresses));
          return found.length > 0 ? (
            <Table label="Remote users" columns={columns} rows={found} keyOf={(p) => p.name} />
          ) : (
            <Empty title={filter ? "No user matches" : "There is no remote user"} icon={Laptop}>
              {filter ? "Try fewer letters." : "A remote user is a laptop or phone that joins this VPN with any WireGuard app."}
            </Empty>
          );
        }}
      </Await>
      {adding && <AddUser vpn={vpn} onAdded={onAdded} onClose={() => setAdding(false)} />}
      {added && !adding && <UserFile vpn={vpn.name} added={added} onClose={() => setAdded(undefined)} />}
      {leaving && (
        <Ask title={`Remove ${leaving.name}?`} verb="Remove" danger act={() => remove(leaving)} onClose={() => setLeaving(undefined)}>
          <p>The user is shut out at once, and its file will never work again.</p>
        </Ask>
      )}
    </Card>
  );
}

function AddUser({ vpn, onAdded, onClose }: { vpn: TabProps["vpn"]; onAdded: (added: Added) => void; onClose: () => void }): JSX.Element {
  const [node, setNode] = useChoice(vpn.remoteUsersAt);
  const [hasKey, setHasKey] = useState(false);
  const made = useAnswer(async () => ({ keys: await makeKeys() }), []).data;
  const unable = made !== undefined && !made.keys;
  const add = async (form: FormData): Promise<string> => {
    const keys = hasKey ? undefined : made?.keys;
    const publicKey = keys?.publicKey ?? textOf(form, "key");
    const added = await api.addPeer({ vpn: vpn.name, name: textOf(form, "user"), node, publicKey, endpoint: textOf(form, "endpoint") });
    onAdded({ ...added, file: keys ? withKey(added.file, keys.privateKey) : added.file, keyed: keys !== undefined });
    return "";
  };
  return (
    <Ask title="Add a remote user" verb="Add" act={add} onClose={onClose}>
      <div class="two">
        <Field label="Name">
          <input name="user" required placeholder="alice-laptop" autocomplete="off" autocapitalize="off" />
        </Field>
        <Field label="Node">
          <Select value={node} options={vpn.remoteUsersAt} onChange={setNode} />
        </Field>
      </div>
      <Field label="Endpoint" hint="Only if the user must call another name or address, such as that of a NAT.">
        <input name="endpoint" placeholder="The node's own" spellcheck={false} autocapitalize="off" />
      </Field>
      {unable ? (
        <Notice tone="warn">
          This browser can't make a key here: that takes a recent one, and HTTPS or localhost. Make a key in the user's WireGuard app, and
          paste the public one.
        </Notice>
      ) : (
        <Checkbox checked={hasKey} onChange={setHasKey}>
          The user has a key already
        </Checkbox>
      )}
      {unable || hasKey ? (
        <Field label="Public key">
          <input name="key" class="mono" required spellcheck={false} autocomplete="off" />
        </Field>
      ) : (
        <p class="muted">The private key is made in this browser, and is never sent.</p>
      )}
    </Ask>
  );
}

function UserFile({ vpn, added: { peer, file, keyed, behind }, onClose }: { vpn: string; added: Added; onClose: () => void }): JSX.Element {
  const actions = (
    <>
      <Button onClick={onClose}>Done</Button>
      <Button kind="primary" icon={Download} onClick={() => download(fileName(vpn), file, "application/octet-stream")}>
        Download {fileName(vpn)}
      </Button>
    </>
  );
  return (
    <Dialog title={`${peer?.name} can connect`} wide actions={actions} onClose={onClose}>
      <Notice tone="warn">
        This file is shown only once.{" "}
        {keyed ? "It holds the private key: download it, or scan it with the WireGuard app." : "The user must put the private key into it."}
      </Notice>
      {behind.length > 0 && <Notice tone="plain">These nodes reach the user only once they answer again: {behind.join(", ")}.</Notice>}
      <div class="user-file">
        {keyed && <QR text={file} label="The file as a QR code" />}
        <pre>{file}</pre>
      </div>
    </Dialog>
  );
}
