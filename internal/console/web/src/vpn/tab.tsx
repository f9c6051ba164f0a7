// How the tabs of a VPN's page get their data, and hold the user's choices.
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { api } from "../api";
import { type Answer, useAnswer, useRefresh } from "../call";
import type { LoadResponse } from "../gen/monitor_pb";
import type { Topology, VPNTopology } from "../gen/topology_pb";
import { useNetwork } from "../network";
import { Field, Select } from "../ui/form";

export interface TabProps {
  topology: Topology;
  vpn: VPNTopology;
}

/** usePoll is useAnswer at a pace that leaves room for the VPN's other tenants, whose calls count together. */
export function usePoll<T>(ask: (options: { signal: AbortSignal }) => Promise<T>, keys: unknown[], every: number): Answer<T> {
  return useAnswer(ask, keys, useNetwork().me.role === "tenant" ? 2 * every : every);
}

/** useOnNews asks again after each later event or revision. */
export function useOnNews(refresh: () => void): void {
  const { news, topology } = useNetwork();
  useRefresh({ refresh }, `${news} ${topology.revision}`);
}

export function useLoad(vpn: string): Answer<LoadResponse> {
  const load = usePoll((options) => api.load({ vpn }, options), [vpn], 2000);
  useOnNews(load.refresh);
  return load;
}

/** useChoice holds one of some values, and falls back on the first when a revision takes that away. */
export function useChoice(values: readonly string[]): [string, (value: string) => void] {
  const [chosen, choose] = useState<string>();
  return [values.find((value) => value === chosen) ?? values[0] ?? "", choose];
}

/** useSitePair gives two different sites, and the fields that choose them. */
export function useSitePair({ sites }: VPNTopology): [string, string, JSX.Element] {
  const names = sites.map((s) => s.name);
  const [from, setFrom] = useChoice(names);
  const others = names.filter((name) => name !== from);
  const [to, setTo] = useChoice(others);
  const fields = (
    <>
      <Field label="From">
        <Select value={from} options={names} onChange={setFrom} />
      </Field>
      <Field label="To">
        <Select value={to} options={others} onChange={setTo} />
      </Field>
    </>
  );
  return [from, to, fields];
}
