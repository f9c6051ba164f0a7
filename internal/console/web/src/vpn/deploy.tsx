import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { api } from "../api";
import { count } from "../format";
import type { Delegate } from "../gen/delegate_pb";
import { Ask, textOf } from "../ui/ask";
import { Checkbox, Field, Select } from "../ui/form";
import { packFolder, readArchive } from "./bundle";
import type { TabProps } from "./tab";
import { join, split } from "./words";

const sources = [
  ["none", "None"],
  ["folder", "A folder"],
  ["archive", "A tar file"],
] as const;

function bundleOf(form: FormData): Promise<Uint8Array> | undefined {
  const [archive, files] = [form.get("archive"), form.getAll("folder") as File[]];
  if (archive instanceof File) return readArchive(archive);
  return files.length ? packFolder(files.map((f) => [f.webkitRelativePath.replace(/^[^/]*\//, ""), f])) : undefined;
}

interface DeployProps {
  vpn: TabProps["vpn"];
  /** The one to replace. */
  old?: Delegate;
  onDone: () => void;
  onClose: () => void;
}

export function Deploy({ vpn, old, onDone, onClose }: DeployProps): JSX.Element {
  const [source, setSource] = useState(old?.bundle ? "folder" : "none");
  const [takesOver, setTakesOver] = useState(false);
  const deploy = async (form: FormData): Promise<string> => {
    const [name, command] = [textOf(form, "delegate"), split(textOf(form, "command"))];
    const limits = { cpu: textOf(form, "cpu"), memory: textOf(form, "memory") };
    const routing = takesOver ? { routes: true, allAtOnce: true } : {};
    const { nodes } = await api.deploy({ vpn: vpn.name, name, command, bundle: await bundleOf(form), ...limits, ...routing });
    onDone();
    return `Deployed ${name} on ${count(nodes.length, "node")}.`;
  };
  return (
    <Ask title={old ? `Replace ${old.name}` : "Deploy a delegate"} verb="Deploy" act={deploy} onClose={onClose}>
      <p class="muted">It starts on one node after another, which can take minutes. If it ends, or sites lose each other, all go back.</p>
      <Field label="Name">
        <input name="delegate" required defaultValue={old?.name} readOnly={old !== undefined} autocomplete="off" autocapitalize="off" />
      </Field>
      <Field label="Command" hint="It must stay in the foreground. Quotes work as in a shell.">
        <textarea
          rows={2}
          name="command"
          class="mono"
          required
          defaultValue={join(old?.command ?? [])}
          placeholder="bird -f -c bird.conf"
          spellcheck={false}
          autocapitalize="off"
        />
      </Field>
      <Field label="Bundle">
        <Select value={source} options={sources} onChange={setSource} />
      </Field>
      {source === "folder" && (
        <Field
          label="Folder"
          hint="Up to 32 MiB. Programs, and scripts that start with #!, become executable. For links or empty folders, use a tar file."
        >
          <input name="folder" type="file" required ref={(input) => input?.setAttribute("webkitdirectory", "")} />
        </Field>
      )}
      {source === "archive" && (
        <Field label="Tar file" hint="Up to 32 MiB and not compressed, as from: tar -C FOLDER -cf bundle.tar .">
          <input name="archive" type="file" required accept=".tar,application/x-tar" />
        </Field>
      )}
      <div class="two">
        <Field label="CPU" hint="Guaranteed, like 10%">
          <input name="cpu" placeholder={old ? "As before" : "Default"} />
        </Field>
        <Field label="Memory" hint="At most, like 64MiB">
          <input name="memory" placeholder={old ? "As before" : "Default"} />
        </Field>
      </div>
      {/^(custom|ospf|babel)$/.test(vpn.routing) && (
        <Checkbox checked={takesOver} onChange={setTakesOver}>
          It routes with a new protocol, so change all nodes at once
        </Checkbox>
      )}
    </Ask>
  );
}
