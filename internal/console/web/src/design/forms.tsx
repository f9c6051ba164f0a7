import { Plus, Trash2 } from "lucide";
import type { JSX } from "preact";
import { rate } from "../format";
import { go } from "../route";
import { Button } from "../ui/button";
import { toast } from "../ui/toast";
import { addClass, addSite, moveNode, removePart, renamePart, renameVPN } from "./actions";
import { useDesk } from "./desk";
import { Choice, Input, List, NodeChoice, Switch, Text, Word } from "./fields";
import { type Design, nouns, type Part, pathOf, routersOf } from "./model";
import { meaning, type Path } from "./yaml/data";

export function VPNForm({ vpn }: { vpn: string }): JSX.Element {
  const { change } = useDesk();
  const at = (key: string): Path => [...pathOf(vpn), key];
  const rename = (typed: string): string | undefined => change((edit) => void go("design", renameVPN(edit, vpn, typed)));
  return (
    <div class="design-form">
      <Input label="VPN name" value={vpn} commit={rename} />
      <Text label="Description" path={at("description")} multiline />
      <div class="halves">
        <Word label="Encryption" path={at("encryption")} options={["ipsec", "wireguard", "none"]} />
        <Word label="Routing" path={at("routing")} options={["spf", "rip", "ospf", "babel", "custom"]} />
      </div>
      <div>
        <Switch label="Survive any one link" path={at("redundant")} />
        <Switch label="Self-service" path={at("self_service")} />
        <Switch label="Reservations by RSVP" path={at("signaling")} on="rsvp" />
      </div>
    </div>
  );
}

interface FormProps {
  design: Design;
  part: Part;
  at: (...steps: Path) => Path;
}

function Name({ design, part }: FormProps): JSX.Element {
  const { change } = useDesk();
  const commit = (typed: string): string | undefined => change((edit) => renamePart(edit, design.name, part, typed));
  return <Input label="Name" value={part.id.replace(/.*\//, "")} commit={commit} />;
}

function NodeFields(props: FormProps): JSX.Element {
  const [{ file, act }, { design, part }] = [useDesk(), props];
  const router = design.nodes.find((n) => n.name === part.id)?.router ?? "";
  const move = (to: string): boolean => act((edit) => moveNode(edit, design.name, part.id, to));
  return (
    <div class="halves">
      <Name {...props} />
      <Choice label="Router" value={router} options={routersOf(meaning(file))} onChange={move} />
    </div>
  );
}

function VirtualLinkFields({ design, part, at }: FormProps): JSX.Element {
  const { vpn } = useDesk().admitted ?? {};
  const link = vpn?.name === design.name ? vpn.links[Number(part.id)] : undefined;
  return (
    <>
      <div class="halves">
        <NodeChoice label="From" path={at("between", 0)} />
        <NodeChoice label="To" path={at("between", 1)} />
        <Text label="Bandwidth" path={at("bandwidth")} placeholder="10Mbit or 25%" />
        <Text label="Limit" path={at("limit")} placeholder="None" />
        <Text label="Cost" path={at("cost")} placeholder="1" />
        <Text label="Most delay" path={at("max_delay")} placeholder="Any" />
      </div>
      <List label="Via" path={at("via")} placeholder="The quickest path with room" hint="Routers in order, or [] for the direct link." />
      <Switch label="Protect with a second path" path={at("protect")} />
      <p class="muted outcome">
        {link ? `Gets ${rate(link.bandwidth)} over ${link.path.join(", ")}.` : "Its path shows once the draft is admitted."}
      </p>
    </>
  );
}

function SiteFields(props: FormProps): JSX.Element {
  const { at } = props;
  return (
    <>
      <div class="halves">
        <Name {...props} />
        <NodeChoice label="Node" path={at("at")} />
      </div>
      <List label="Addresses" path={at("addresses")} placeholder="10.1.1.1/24" hint="The node's own, on the site's network." />
      <div class="halves">
        <Text label="Port" path={at("port")} placeholder="Such as eth2" hint="Only a lab fills it in." />
        <Text label="VLAN" path={at("vlan")} placeholder="None" />
      </div>
      <Text
        label="Site bandwidth"
        path={at("bandwidth")}
        placeholder="None"
        hint="Give each site one, and VNS designs the virtual links."
      />
      <Text label="Site description" path={at("description")} multiline />
    </>
  );
}

function ClassFields(props: FormProps): JSX.Element {
  const { at } = props;
  const match = (label: string, key: string): JSX.Element => <List bare label={label} path={at("match", key)} placeholder="Any" />;
  return (
    <>
      <Name {...props} />
      <div class="halves">
        <Text label="Rate" path={at("rate")} placeholder="1Mbit or 25%" />
        <Text label="Limit" path={at("limit")} placeholder="None" />
        <Text label="Delay" path={at("delay")} placeholder="Such as 5ms" />
        <Text label="For packets of" path={at("packet")} placeholder="Bytes" />
      </div>
      <fieldset class="halves">
        <legend>Match</legend>
        {match("Protocol", "protocol")}
        {match("Either port", "port")}
        {match("Source", "source")}
        {match("Source port", "source_port")}
        {match("Destination", "destination")}
        {match("Destination port", "destination_port")}
        {match("DSCP", "dscp")}
      </fieldset>
    </>
  );
}

const forms = { node: NodeFields, virtualLink: VirtualLinkFields, site: SiteFields, class: ClassFields };

export function PartForm({ design, part }: { design: Design; part: Part }): JSX.Element {
  const { act, choose } = useDesk();
  const [Fields, vpn, noun] = [forms[part.kind], design.name, nouns[part.kind]];
  const remove = (): void => {
    if (!act((edit) => void removePart(edit, vpn, part))) return;
    choose();
    if (part.kind === "node") toast("The node is removed, with its virtual links and sites.");
  };
  return (
    <div class="design-form">
      <Fields design={design} part={part} at={(...steps) => [...pathOf(vpn, part), ...steps]} />
      <div class="row">
        {part.kind === "node" && (
          <Button small icon={Plus} onClick={() => act((edit) => addSite(edit, vpn, part.id))}>
            Attach a site
          </Button>
        )}
        {part.kind === "class" && (
          <Button small icon={Plus} onClick={() => act((edit) => addClass(edit, vpn, part))}>
            Class in it
          </Button>
        )}
        <Button small kind="danger" icon={Trash2} onClick={remove}>
          Remove {noun}
        </Button>
      </div>
    </div>
  );
}
