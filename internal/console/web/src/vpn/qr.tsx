import type { JSX } from "preact";
import { useMemo } from "preact/hooks";
import { encode } from "uqr";

const mostBytes = 2953; // in version 40, with the least correction

/** A QR code is black on white in both themes, since not every camera reads the reverse. */
export function QR({ text, label }: { text: string; label: string }): JSX.Element {
  const code = useMemo(
    () => (new TextEncoder().encode(text).length > mostBytes ? undefined : encode(text, { ecc: "L", border: 4 })),
    [text],
  );
  if (!code) return <p class="muted">The file is too long for a QR code. Download it instead.</p>;
  const squares = code.data.flatMap((row, y) => row.map((dark, x) => (dark ? `M${x} ${y}h1v1h-1z` : "")));
  return (
    <svg class="qr" role="img" aria-label={label} viewBox={`0 0 ${code.size} ${code.size}`} style={{ width: `${code.size * 4}px` }}>
      <path d={squares.join("")} />
    </svg>
  );
}
