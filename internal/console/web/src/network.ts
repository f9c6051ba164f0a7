import { createContext } from "preact";
import { useContext, useEffect, useMemo, useState } from "preact/hooks";
import { api } from "./api";
import { type Answer, sleep, useAnswer, useRefresh } from "./call";
import type { User } from "./gen/access_pb";
import type { Event } from "./gen/event_pb";
import type { StatusResponse } from "./gen/inspect_pb";
import type { Topology } from "./gen/topology_pb";

export interface Condition {
  state: string;
  notes: string[];
}

/** Conditions are by name. They are empty until the first status comes, which a dead router delays. */
export type Conditions = Record<"routers" | "links" | "vpns", Map<string, Condition>>;

/** Network is what every page knows. */
export interface Network extends Conditions {
  me: User;
  topology: Topology;
  status?: StatusResponse;
  /** The id of the latest event, for whatever should be asked again then. */
  news: number;
  /** refresh is for after a change. */
  refresh: () => void;
}

export const NetworkContext = createContext<Network | undefined>(undefined);

export function useNetwork(): Network {
  return useContext(NetworkContext) as Network;
}

/** useVPN gives the topology with one VPN in full, and follows revisions. */
export function useVPN(vpn: string): Answer<Topology> {
  const { topology } = useNetwork();
  const answer = useAnswer(async (options) => (vpn ? await api.topology({ vpn }, options) : undefined), [vpn]);
  useRefresh(answer, topology.revision);
  return { ...answer, data: vpn ? answer.data : topology };
}

type Heard = Event & { heard: number };

// Routers need this long to agree with an event.
const settling = 1000;

let inView = new AbortController();
document.addEventListener("visibilitychange", () => {
  inView.abort();
  inView = new AbortController();
});

function whileInView(signal: AbortSignal): AbortSignal {
  return AbortSignal.any([signal, inView.signal]);
}

/** useNews waits for events, since a status can take seconds just when something has failed. */
function useNews(me: User | undefined): Heard[] {
  const [news, setNews] = useState<Heard[]>([]);
  useEffect(() => {
    if (!me) return;
    const stop = new AbortController();
    const { signal } = stop;
    // A call that waits would hold one of the few that a VPN's tenants share.
    const wait = me.role !== "tenant";
    void (async () => {
      for (let after: number | undefined; !signal.aborted; ) {
        // All tabs share a few connections, so one that is out of view holds none.
        while (document.hidden && !signal.aborted) await sleep(250, signal);
        try {
          const { events } = await api.events(after === undefined ? { limit: 1 } : { after, wait }, { signal: whileInView(signal) });
          const heard = performance.now();
          if (after !== undefined && events.length) {
            setNews((old) => [...old.filter((e) => e.heard > heard - 60_000), ...events.map((e) => ({ ...e, heard }))]);
          }
          after = Math.max(after ?? 0, ...events.map((e) => e.id));
          await sleep(wait ? 0 : 1500, signal);
        } catch {
          await sleep(1000, signal); // the status says what is wrong
        }
      }
    })();
    return () => stop.abort();
  }, [me]);
  return news;
}

function conditions(status: StatusResponse | undefined, later: Event[]): Conditions {
  const links = new Map(status?.links.map((l) => [l.name, { state: l.state, notes: l.cause ? [l.cause] : [] }]));
  for (const e of later) {
    if (e.kind === "link" && e.name) links.set(e.name, e.state === "up" ? { state: "up", notes: [] } : { state: "down", notes: [e.cause] });
  }
  return { links, routers: new Map(status?.routers.map((r) => [r.name, r])), vpns: new Map(status?.vpns.map((v) => [v.name, v])) };
}

/** useLiveNetwork keeps a Network current. */
export function useLiveNetwork(): Answer<Network> {
  const me = useAnswer((options) => api.whoAmI({}, options), []);
  const topology = useAnswer((options) => api.topology({}, options), []);
  const status = useAnswer(async (options) => ({ asked: performance.now(), is: await api.status({}, options) }), [], 3000);
  const news = useNews(me.data);

  const { refresh: askMe } = me;
  const { refresh: askTopology } = topology;
  const { refresh: askStatus } = status;
  const lacking = status.data && (me.error || status.data.is.revision !== topology.data?.revision) ? status.data : undefined;
  useEffect(() => void (lacking && askTopology()), [lacking, askTopology]);
  useEffect(() => void (lacking && me.error && askMe()), [lacking, me.error, askMe]);

  const data = useMemo((): Network | undefined => {
    if (!me.data || !topology.data) return undefined;
    const since = (status.data?.asked ?? 0) - settling;
    const later = news.filter((e) => e.heard > since);
    const refresh = (): void => {
      askTopology();
      askStatus();
    };
    const latest = Math.max(0, ...news.map((e) => e.id));
    return { me: me.data, topology: topology.data, status: status.data?.is, news: latest, refresh, ...conditions(status.data?.is, later) };
  }, [me.data, topology.data, status.data, news, askTopology, askStatus]);

  const refresh = (): void => {
    for (const ask of [askMe, askTopology, askStatus]) ask();
  };
  return { data, error: status.error ?? me.error ?? topology.error, refresh };
}
