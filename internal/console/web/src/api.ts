import { type Client, Code, ConnectError, createClient, type Interceptor } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-web";
import { Controller } from "./gen/controller_pb";
import { kept } from "./store";

/** The login's token. It is no cookie, so no other site can make the browser send it. */
export const token = kept("vns.token");

/** It is set if the controller, and not the user, has ended the latest login. */
export const expired = kept("vns.expired");

let previous = token.get();
token.watch((now) => {
  try {
    if (!now || now !== previous) sessionStorage.clear(); // a draft there holds the whole network file
  } catch {
    // Then none was stored.
  }
  previous = now;
  if (now) expired.set("");
});

const authorise: Interceptor = (next) => async (request) => {
  if (request.method.name === "Login") return await next(request);
  const sent = token.get();
  request.header.set("Authorization", `Bearer ${sent}`);
  try {
    return await next(request).finally(() => {
      // One user's answer must not reach the next.
      if (token.get() !== sent) throw new ConnectError("The login has ended.", Code.Canceled);
    });
  } catch (e) {
    if (codeOf(e) === Code.Unauthenticated) {
      expired.set("yes");
      token.set("");
    }
    throw e;
  }
};

export const api: Client<typeof Controller> = createClient(
  Controller,
  createConnectTransport({ baseUrl: new URL(".", location.href).href, useBinaryFormat: true, interceptors: [authorise] }),
);

export function codeOf(e: unknown): Code {
  return ConnectError.from(e).code;
}

function unanswered(e: unknown): boolean {
  const { rawMessage, cause } = ConnectError.from(e);
  return cause instanceof TypeError || /^HTTP 50[234]$/.test(rawMessage);
}

/** passing reports whether a failure may well end by itself. */
export function passing(e: unknown): boolean {
  return unanswered(e) || codeOf(e) === Code.Unavailable;
}

/** reason puts a failure into words for the user. */
export function reason(e: unknown): string {
  return unanswered(e)
    ? "The controller does not answer. Check that it runs, and that this machine can reach it."
    : ConnectError.from(e).rawMessage;
}
