import assert from "node:assert/strict";
import { test } from "node:test";
import { join, split } from "./words";

test("a command is split as a shell would", () => {
  assert.deepEqual(split(String.raw`  sh -c 'echo "$X"'  a\ b "c \"d\" \n"e ''`), ["sh", "-c", 'echo "$X"', "a b", 'c "d" \\ne', ""]);
  for (const command of ["echo 'a", 'echo "a\\"', "echo \\"]) assert.throws(() => split(command), /has a lone/);
});

test("any words survive being joined, and any text is split or refused", () => {
  let seed = 1;
  const below = (n: number): number => {
    seed = (seed * 48271) % 0x7fffffff;
    return seed % n;
  };
  const letters = [..." \t\n'\"\\$`a-ü名😀"];
  const word = (): string => Array.from({ length: below(7) }, () => letters[below(letters.length)]).join("");
  for (let i = 0; i < 2000; i++) {
    const words = Array.from({ length: below(5) }, word);
    assert.deepEqual(split(join(words)), words);
    try {
      split(words.join(""));
    } catch (e) {
      assert.match(String(e), /has a lone/);
    }
  }
});
