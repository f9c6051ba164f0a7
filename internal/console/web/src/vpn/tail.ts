const kept = 256 << 10; // characters; a router keeps about as much

/** tail adds to a log, and drops its oldest lines once it is too long. */
export function tail(log: string, more: string, most = kept): string {
  const all = log + more;
  if (all.length <= most) return all;
  const line = all.indexOf("\n", all.length - most - 1) + 1;
  return line > 0 && line < all.length ? all.slice(line) : all.slice(-most);
}
