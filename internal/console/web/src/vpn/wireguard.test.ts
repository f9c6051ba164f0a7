import assert from "node:assert/strict";
import { createPrivateKey, createPublicKey } from "node:crypto";
import { test } from "node:test";
import { fileName, makeKeys, withKey } from "./wireguard";

test("keys are a pair, in WireGuard's base64", async () => {
  const pkcs8 = Buffer.from("302e020100300506032b656e04220420", "hex"); // RFC 8410
  for (let i = 0; i < 20; i++) {
    const keys = await makeKeys();
    assert.ok(keys);
    assert.match(keys.privateKey, /^[A-Za-z0-9+/]{43}=$/);
    const key = createPrivateKey({ key: Buffer.concat([pkcs8, Buffer.from(keys.privateKey, "base64")]), format: "der", type: "pkcs8" });
    assert.equal(createPublicKey(key).export({ format: "der", type: "spki" }).subarray(-32).toString("base64"), keys.publicKey);
  }
});

test("the file gets the key, and a name that wg-quick takes", () => {
  assert.equal(
    withKey("[Interface]\n# PrivateKey = the one that goes with P=\nMTU = 1\n", "K="),
    "[Interface]\nPrivateKey = K=\nMTU = 1\n",
  );
  assert.deepEqual(["007", "銀行", "-x", "a".repeat(20)].map(fileName), ["007.conf", "vns.conf", "vns.conf", `${"a".repeat(15)}.conf`]);
});
