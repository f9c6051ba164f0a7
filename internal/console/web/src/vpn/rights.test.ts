import assert from "node:assert/strict";
import { test } from "node:test";
import { type Act, obstacle } from "./rights";

test("each role is offered what the controller allows it", () => {
  const acts: Act[] = ["drill", "add users", "remove users", "reserve", "restart", "deploy"];
  const offered = (role: string, selfService: boolean, signaling: string, remoteUsersAt = ["west"]): Act[] =>
    acts.filter((act) => !obstacle(act, { role }, { selfService, signaling, remoteUsersAt }));
  assert.deepEqual(offered("tenant", true, "rsvp"), acts);
  assert.deepEqual(offered("tenant", false, "rsvp"), ["drill", "add users", "remove users"]);
  assert.deepEqual(offered("admin", false, "rsvp"), ["drill", "add users", "remove users", "reserve", "restart"]);
  assert.deepEqual(offered("admin", true, ""), ["drill", "add users", "remove users", "restart", "deploy"]);
  assert.deepEqual(offered("tenant", false, "", []), ["drill", "remove users"]);
  assert.deepEqual(offered("viewer", true, "rsvp"), []);
});
