import { ChevronDown, ChevronRight, CircleAlert, Plus } from "lucide";
import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { count, pair, rate } from "../format";
import { go } from "../route";
import { Button, Icon } from "../ui/button";
import { Meter } from "../ui/layout";
import { useFirst } from "../ui/table";
import { addClass } from "./actions";
import { useDesk } from "./desk";
import { NewNode, NewSite, NewVirtualLink } from "./dialogs";
import { PartForm, VPNForm } from "./forms";
import { type Design, nouns, type Part, pathOf } from "./model";
import { within } from "./problems";
import { free } from "./scene";
import { entriesOf, get, keysOf, meaning } from "./yaml/data";

/** Panel has a form for all that the map can do, and more. */
export function Panel(): JSX.Element {
  const { design } = useDesk();
  if (!design) {
    return (
      <>
        <VPNs />
        <Capacity />
      </>
    );
  }
  const { nodes, links, sites, classes } = design;
  return (
    <>
      <VPNForm vpn={design.name} />
      <Parts
        design={design}
        kind="node"
        title="Nodes"
        rows={nodes.map((n) => [n.name, n.name, n.router === n.name ? "" : `on ${n.router}`])}
      />
      <Parts
        design={design}
        kind="virtualLink"
        title="Virtual links"
        rows={links.map((l, i) => [String(i), pair(l.between), l.bandwidth])}
      />
      <Designed design={design} />
      <Parts design={design} kind="site" title="Sites" rows={sites.map((s) => [s.name, s.name, `at ${s.at}`])} />
      <Parts design={design} kind="class" title="Classes" rows={classes.map((c) => [c.id, c.id.replaceAll("/", " / "), c.rate])} />
      <Capacity />
    </>
  );
}

/** Designed lists the virtual links that the text doesn't have, so they have no form. */
function Designed({ design }: { design: Design }): JSX.Element | null {
  const { vpn } = useDesk().admitted ?? {};
  const [first, more] = useFirst(vpn?.name === design.name && design.links.length === 0 ? vpn.links : [], 12);
  if (first.length === 0) return null;
  return (
    <section aria-label="Designed for the sites">
      <div class="heading">
        <h2>Designed for the sites</h2>
      </div>
      {first.map((l) => (
        <p key={l.number} class="muted">
          {pair(l.between)} gets {rate(l.bandwidth)} over {l.path.join(", ")}.
        </p>
      ))}
      {more}
    </section>
  );
}

function VPNs(): JSX.Element {
  const [first, more] = useFirst(entriesOf(get(meaning(useDesk().file), "vpns")), 12);
  return (
    <section aria-label="VPNs">
      <div class="heading">
        <h2>VPNs</h2>
      </div>
      {first.length === 0 && <p class="muted">None yet. Press New VPN.</p>}
      <ul>
        {first.map(([name, vpn]) => (
          <li key={name}>
            <button type="button" onClick={() => go("design", name)}>
              <span class="name">{name}</span>
              <small>{count(keysOf(get(vpn, "sites")).length, "site")}</small>
            </button>
          </li>
        ))}
      </ul>
      {more}
    </section>
  );
}

const dialogs = { node: NewNode, virtualLink: NewVirtualLink, site: NewSite, class: undefined };

interface PartsProps {
  design: Design;
  kind: Part["kind"];
  title: string;
  rows: [id: string, name: string, note: string][];
}

function Parts({ design, kind, title, rows }: PartsProps): JSX.Element {
  const { file, problems, chosen, choose, act } = useDesk();
  const [adding, setAdding] = useState(false);
  const [first, more] = useFirst(rows, 50);
  const open = chosen?.kind === kind ? rows.find(([id]) => id === chosen.id) : undefined;
  const item = useRef<HTMLLIElement>(null);
  useEffect(() => {
    const panel = open?.[0] === undefined ? undefined : item.current?.closest(".design-panel");
    // On a narrow screen the page scrolls instead, and would take the map out of sight.
    if (panel && panel.scrollHeight > panel.clientHeight) item.current?.scrollIntoView({ block: "nearest" });
  }, [open?.[0]]);

  const New = dialogs[kind];
  const add = (): void => (New ? setAdding(true) : void act((edit) => addClass(edit, design.name)));
  return (
    <section aria-label={title}>
      <div class="heading">
        <h2>{title}</h2>
        <Button small kind="quiet" icon={Plus} label={`Add a ${nouns[kind]}`} onClick={add} />
      </div>
      <ul>
        {(open && !first.includes(open) ? [...first, open] : first).map((row, i) => {
          const [id, name, note] = row;
          return (
            // By its place, so that renaming it leaves the focus where it is.
            <li key={i} ref={row === open ? item : undefined} class={row === open ? "open" : undefined}>
              <button type="button" aria-expanded={row === open} onClick={() => choose(row === open ? undefined : { kind, id })}>
                <Icon of={row === open ? ChevronDown : ChevronRight} />
                <span class="name">{name}</span>
                {within(file, pathOf(design.name, { kind, id }), problems).length > 0 && (
                  <span class="refusal" role="img" aria-label="has a problem">
                    <Icon of={CircleAlert} />
                  </span>
                )}
                <small>{note}</small>
              </button>
              {row === open && <PartForm design={design} part={{ kind, id }} />}
            </li>
          );
        })}
      </ul>
      {more}
      {adding && New && <New design={design} onClose={() => setAdding(false)} />}
    </section>
  );
}

/** Capacity lists the fullest links first. */
function Capacity(): JSX.Element | null {
  const { topology, chosen, choose } = useDesk();
  const links = topology.links.toSorted((a, b) => b.reserved / b.reservable - a.reserved / a.reservable);
  const [first, more] = useFirst(links, 12);
  if (links.length === 0) return null;
  return (
    <section aria-label="Links">
      <div class="heading">
        <h2>Links</h2>
      </div>
      <ul>
        {first.map((l) => (
          <li key={l.name}>
            <button
              type="button"
              aria-pressed={chosen?.kind === "link" && chosen.id === l.name}
              onClick={() => choose({ kind: "link", id: l.name })}
            >
              <span class="name">{l.name}</span>
              <small>{free(l)}</small>
              <Meter share={l.reserved / l.reservable} />
            </button>
          </li>
        ))}
      </ul>
      {more}
    </section>
  );
}
