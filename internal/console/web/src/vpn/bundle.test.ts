import assert from "node:assert/strict";
import { test } from "node:test";
import { unpackTar } from "modern-tar";
import { packFolder, readArchive } from "./bundle";

test("a folder is packed with its folders first, and programs executable", async () => {
  const long = `etc/deep/${"名".repeat(60)}`;
  const texts = { run: "#!/bin/sh\n", [long]: "", "etc/bird.conf": "# no script", "bin/bird": "\x7fELF" };
  const files = Object.entries(texts).map(([name, text]): [string, Blob] => [name, new Blob([text])]);
  const archive = await packFolder(files);
  assert.deepEqual(
    (await unpackTar(archive)).map(({ header }) => `${header.mode?.toString(8)} ${header.name}`),
    ["755 bin/", "755 bin/bird", "755 etc/", "644 etc/bird.conf", "755 etc/deep/", `644 ${long}`, "755 run"],
  );
  assert.deepEqual(await packFolder(files.toReversed()), archive);
});

test("too much is refused before it is read", async () => {
  const unreadable = (size: number): Blob => ({ size }) as Blob;
  await assert.rejects(readArchive(unreadable(33 << 20)), /over 32 MiB/);
  await assert.rejects(packFolder(Array.from({ length: 4097 }, (_, i) => [`f${i}`, unreadable(0)])), /4096 files/);
});
