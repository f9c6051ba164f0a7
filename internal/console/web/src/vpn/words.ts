/** split takes a command apart at spaces outside quotes, as a shell would. It expands nothing. */
export function split(command: string): string[] {
  const words: string[] = [];
  let open = false;
  for (const [part, space, single, double, escaped] of command.matchAll(/(\s+)|'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|[^\s'"\\]+|./gs)) {
    if (/^['"\\]$/.test(part)) throw new Error(`The command has a lone ${part}. Close the quote, or put a \\ before it.`);
    if (!space) words.push((open ? words.pop() : "") + (single ?? double?.replace(/\\(["\\$`])/g, "$1") ?? escaped ?? part));
    open = !space;
  }
  return words;
}

/** join is the reverse of split. */
export function join(words: readonly string[]): string {
  return words.map((word) => (/^[\p{L}\p{N}_./:=,@%+-]+$/u.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)).join(" ");
}
