import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { api, expired, token } from "../api";
import { useAction } from "../call";
import { forgetRoute } from "../route";
import { useStore } from "../store";
import { Button } from "../ui/button";
import { Field } from "../ui/form";
import { Notice } from "../ui/state";

async function logIn(code: string): Promise<void> {
  token.set((await api.login({ code })).token);
}

export function LoginPage({ code }: { code?: string }): JSX.Element {
  const [typed, setTyped] = useState("");
  const { busy, error, run } = useAction();
  const [ended, field] = [useStore(expired), useRef<HTMLInputElement>(null)];
  useEffect(() => field.current?.focus(), []);
  useEffect(() => {
    document.title = "Log in · VNS";
    // An address that has been used leaves whoever is logged in as they were.
    if (code) void run(() => logIn(code)).then(forgetRoute);
  }, [code, run]);
  const submit = (e: Event): void => {
    e.preventDefault();
    void run(() => logIn(typed.trim().replace(/.*#login=/, "")));
  };
  return (
    <main>
      <form class="login card stack" onSubmit={submit}>
        <img src="icon.svg" alt="" width={40} height={40} />
        <h1>Log in to VNS</h1>
        <p class="muted">
          Run <code>vns console</code> and open the address that it prints, or paste the token that your admin gave you.
        </p>
        {error ? <Notice tone="bad">{error}</Notice> : ended && <Notice tone="warn">Your login has ended. Log in again to go on.</Notice>}
        <Field label="Token or login code">
          <input
            ref={field}
            type="password"
            required
            autocomplete="current-password"
            value={typed}
            onInput={(e) => setTyped(e.currentTarget.value)}
          />
        </Field>
        <Button kind="primary" submit busy={busy}>
          Log in
        </Button>
      </form>
    </main>
  );
}
