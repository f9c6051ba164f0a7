import type { JSX } from "preact";
import { useEffect, useErrorBoundary, useRef } from "preact/hooks";
import { token } from "./api";
import { useAnswer } from "./call";
import { TrialBanner } from "./change/trial";
import { Header } from "./header";
import { NetworkContext, useLiveNetwork, useNetwork } from "./network";
import { EventsPage } from "./pages/events";
import { HistoryPage } from "./pages/history";
import { LoginPage } from "./pages/login";
import { MapPage } from "./pages/map";
import { VPNsPage } from "./pages/vpns";
import { href, useLoginCode, useRoute } from "./route";
import { useStore } from "./store";
import { Await, Empty, Failure, Loading, Notice } from "./ui/state";
import { Toasts } from "./ui/toast";

export function App(): JSX.Element {
  const [key, code] = [useStore(token), useLoginCode()];
  // With the key, nothing that one user has seen is left for the next.
  return key && !code ? <Console key={key} /> : <LoginPage code={code} />;
}

function Console(): JSX.Element {
  const network = useLiveNetwork();
  const [route, main] = [useRoute(), useRef<HTMLElement>(null)];
  const [page = "", subject] = route;
  const me = network.data?.me;
  const title = [...(!me || me.role === "tenant" ? [me?.vpn] : [subject, page]), "VNS"].filter(Boolean).join(" · ");
  useEffect(() => {
    document.title = title;
  }, [title]);
  return (
    <Await answer={network} what="the network" quiet>
      {(live) => (
        <NetworkContext.Provider value={live}>
          <button type="button" class="skip button" onClick={() => main.current?.focus()}>
            Skip to the page
          </button>
          <Header page={page} stale={network.error !== undefined} />
          {network.error && (
            <Notice tone="bad" banner>
              What you see may be out of date, and is asked for again every few seconds.{"\n"}
              {network.error}
            </Notice>
          )}
          {live.status?.confirmBy && <TrialBanner until={live.status.confirmBy} />}
          <main ref={main} tabIndex={-1}>
            <Page key={live.me.vpn || page} route={route} />
          </main>
          <Toasts />
        </NetworkContext.Provider>
      )}
    </Await>
  );
}

function Page({ route: [page = "", subject = "", tab = ""] }: { route: string[] }): JSX.Element {
  const { me } = useNetwork();
  const [fault] = useErrorBoundary();
  if (fault) return <Failure title="This page has failed" error={String(fault)} retry={() => location.reload()} />;
  if (me.role === "tenant") return <VPNPage vpn={me.vpn} tab={page === "vpns" ? tab : ""} />;
  switch (page) {
    case "":
    case "map":
      return <MapPage vpn={subject} />;
    case "vpns":
      return subject ? <VPNPage vpn={subject} tab={tab} /> : <VPNsPage />;
    case "design":
      return <DesignPage vpn={subject} />;
    case "history":
      return <HistoryPage revision={Number(subject)} />;
    case "events":
      return <EventsPage />;
  }
  return (
    <Empty title="There is no such page">
      <a href={href("map")}>Go to the map.</a>
    </Empty>
  );
}

/** lazy keeps a page's libraries out of the map's first load. */
function lazy<P extends object>(load: () => Promise<(props: P) => JSX.Element>): (props: P) => JSX.Element {
  return function Lazy(props: P) {
    const { data: Loaded, error } = useAnswer(load, []);
    if (Loaded) return <Loaded {...props} />;
    return error ? (
      <Failure title="This page could not be loaded" error={error} retry={() => location.reload()} />
    ) : (
      <Loading what="the page" />
    );
  };
}

const VPNPage = lazy(async () => (await import("./vpn/page")).VPNPage);
const DesignPage = lazy(async () => (await import("./design/page")).DesignPage);
