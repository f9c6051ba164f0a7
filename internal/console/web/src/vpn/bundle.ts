import { packTar, type TarEntry } from "modern-tar";

// The controller's limits, so that too much is refused before it is read.
const mostBytes = 32 << 20;
const mostFiles = 4096;

function check(files: number, bytes: number): void {
  if (files > mostFiles || bytes > mostBytes) {
    throw new Error(`The bundle holds over ${mostBytes >> 20} MiB or ${mostFiles} files. Leave out what the delegate doesn't need.`);
  }
}

export async function readArchive(file: Blob): Promise<Uint8Array> {
  check(1, file.size);
  return new Uint8Array(await file.arrayBuffer());
}

/** A browser doesn't say which files are executable, so those are that start like a program or a script. */
function isProgram(body: Uint8Array): boolean {
  const start = String.fromCharCode(...body.subarray(0, 4));
  return start === "\x7fELF" || start.startsWith("#!");
}

/** packFolder takes files by their paths within the folder. The same files always give the same archive. */
export async function packFolder(files: [path: string, content: Blob][]): Promise<Uint8Array> {
  check(
    files.length,
    files.reduce((sum, [, content]) => sum + content.size, 0),
  );
  const [entries, folders, mtime] = [[] as TarEntry[], new Set<string>(), new Date(0)];
  for (const [name, content] of files.toSorted(([a], [b]) => (a < b ? -1 : 1))) {
    // The controller wants each folder before what is in it.
    for (const { index } of name.matchAll(/\//g)) {
      const folder = name.slice(0, index + 1);
      if (!folders.has(folder)) entries.push({ header: { name: folder, type: "directory", size: 0, mode: 0o755, mtime } });
      folders.add(folder);
    }
    const body = new Uint8Array(await content.arrayBuffer());
    entries.push({ header: { name, type: "file", size: body.length, mode: isProgram(body) ? 0o755 : 0o644, mtime }, body });
  }
  const archive = await packTar(entries);
  check(entries.length, archive.length);
  return archive;
}
