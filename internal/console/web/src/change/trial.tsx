import type { JSX } from "preact";
import { api } from "../api";
import { useAction } from "../call";
import { time } from "../format";
import { useNetwork } from "../network";
import { Button } from "../ui/button";
import { Notice } from "../ui/state";
import { toast } from "../ui/toast";

/** TrialBanner is shown while the running revision awaits confirmation. */
export function TrialBanner({ until }: { until: string }): JSX.Element {
  const { me, status, refresh } = useNetwork();
  const { busy, error, run } = useAction();
  const confirm = (): Promise<boolean> =>
    run(async () => {
      toast(`Revision ${(await api.confirm({})).revision} is confirmed.`);
      refresh();
    });
  const button = (
    <Button small busy={busy} onClick={confirm}>
      Confirm
    </Button>
  );
  return (
    <Notice banner tone={error ? "bad" : "warn"} action={me.role === "admin" && button}>
      Revision {status?.revision} is undone unless an admin confirms it by {time(until)}. {error}
    </Notice>
  );
}
