import type { User } from "../gen/access_pb";
import type { VPNTopology } from "../gen/topology_pb";

export type Act = "drill" | "add users" | "remove users" | "reserve" | "restart" | "deploy";

type Settings = Pick<VPNTopology, "selfService" | "signaling" | "remoteUsersAt">;

const doing: Record<Act, string> = {
  drill: "start a drill",
  "add users": "add remote users",
  "remove users": "remove remote users",
  reserve: "reserve and release",
  restart: "restart delegates",
  deploy: "deploy and remove delegates",
};

/** obstacle says what would let a user act, and is empty if they can. It mirrors the controller, which has the last word. */
export function obstacle(act: Act, { role }: Pick<User, "role">, vpn: Settings): string {
  const needs = (setting: string): string =>
    `To ${doing[act]}, ${role === "tenant" ? `ask your provider for “${setting}”` : `the VPN needs “${setting}” in the network file`}.`;
  if (act === "add users" && vpn.remoteUsersAt.length === 0) return needs("remote_users");
  if (act === "reserve" && vpn.signaling !== "rsvp") return needs("signaling: rsvp");
  if (!vpn.selfService && (act === "deploy" || (role === "tenant" && (act === "reserve" || act === "restart")))) {
    return needs("self_service: true");
  }
  return role === "viewer" ? `An admin can ${doing[act]}.` : "";
}
