import { Activity, History, Layers, LogOut, Map as MapIcon, Moon, PencilRuler, Sun } from "lucide";
import type { JSX } from "preact";
import { api, token } from "./api";
import { count } from "./format";
import { type Network, useNetwork } from "./network";
import { forgetRoute, href } from "./route";
import { useStore } from "./store";
import { switchTheme, theme } from "./theme";
import { Button, Icon } from "./ui/button";
import { Badge, type Tone } from "./ui/state";

const pages = [
  ["map", "Map", MapIcon],
  ["vpns", "VPNs", Layers],
  ["design", "Design", PencilRuler],
  ["history", "History", History],
  ["events", "Events", Activity],
] as const;

function health({ status, links }: Network): [Tone, string] {
  const down = [...links.values()].filter((l) => l.state === "down").length;
  if (down) return [status?.healthy ? "warn" : "bad", `${count(down, "link")} down`];
  if (!status) return ["plain", "Checking"];
  if (status.revision === 0) return ["plain", "No network"];
  if (!status.healthy) return ["bad", "Needs attention"];
  if (!status.converged) return ["warn", "Converging"];
  return [...status.routers, ...status.vpns].every((s) => s.state === "up") ? ["good", "Healthy"] : ["warn", "Degraded"];
}

async function logOut(): Promise<void> {
  await api.logout({}, { timeoutMs: 3000 }).catch(() => {}); // this browser forgets it anyway
  token.set("");
  forgetRoute();
}

export function Header({ page, stale }: { page: string; stale: boolean }): JSX.Element {
  const network = useNetwork();
  const dark = useStore(theme) === "dark";
  const [tone, words] = stale ? (["bad", "Out of touch"] as const) : health(network);
  return (
    <header class="header">
      <a class="brand" href={href()}>
        <img src="icon.svg" alt="" width={24} height={24} />
        VNS
      </a>
      {network.me.role !== "tenant" && (
        <nav aria-label="Pages">
          {pages.map(([name, title, icon]) => (
            <a key={name} href={href(name)} aria-current={name === (page || "map") ? "page" : undefined}>
              <Icon of={icon} />
              {title}
            </a>
          ))}
        </nav>
      )}
      <div class="row header-end">
        <span role="status">
          <Badge tone={tone}>{words}</Badge>
        </span>
        <span class="me" title={network.me.name}>
          {network.me.name}
          {network.me.name !== network.me.role && <span class="muted"> · {network.me.role}</span>}
        </span>
        <Button kind="quiet" icon={dark ? Sun : Moon} label={dark ? "Light theme" : "Dark theme"} onClick={switchTheme} />
        <Button kind="quiet" icon={LogOut} label="Log out" onClick={logOut} />
      </div>
    </header>
  );
}
