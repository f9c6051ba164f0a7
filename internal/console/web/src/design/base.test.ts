import assert from "node:assert/strict";
import { test } from "node:test";
import { asSaved, decode, readKept } from "./base";

test("a file is saved as it came", () => {
  for (const saved of ["a: b\n", "a: b", "\ufeffa: b\r\nc:\u00a0d\r\n"]) {
    const base = { revision: 1, fileName: "", ...decode(Buffer.from(saved)) };
    assert.doesNotMatch(base.text, /[\r\ufeff]/);
    assert.equal(asSaved(base, base.text), saved);
  }
  assert.equal(decode(Buffer.from("\ufeffa: b", "utf16le")), undefined);
});

test("a stored draft of version 1 is read, for its own user alone", () => {
  const base = '{"revision":3,"fileName":"n.yaml","text":"a: b\\n","mark":false,"lineEnd":"\\n"}';
  const sample = `{"version":1,"user":"ann","base":${base},"text":"a: c\\n"}`;
  assert.equal(readKept(sample, "ann")?.text, "a: c\n");
  assert.equal(readKept(sample, "ann")?.base.revision, 3);
  assert.equal(readKept(sample, "bob"), undefined);
  for (const other of [null, "{", "null", sample.replace(":1,", ":2,")]) assert.equal(readKept(other, "ann"), undefined);
});
