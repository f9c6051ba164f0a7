import type { ComponentChildren, JSX } from "preact";
import { useState } from "preact/hooks";
import { count } from "../format";
import { Button } from "./button";

export interface Column<T> {
  title: string;
  cell: (row: T) => ComponentChildren;
  /** number aligns it right, actions hides its title too, and wide hides it on a narrow screen. */
  kind?: "number" | "actions" | "wide" | "wide number";
}

/** useFirst keeps a long list from slowing the page. It returns the rows to show, and a button for more. */
export function useFirst<T>(rows: readonly T[], step: number): [T[], JSX.Element | false] {
  const [shown, setShown] = useState(step);
  const all = shown >= rows.length;
  // The button stays when all are shown, and with it the focus.
  const more = rows.length > step && (
    <div class="more muted">
      {count(Math.min(shown, rows.length))} of {count(rows.length)}
      <Button small onClick={() => setShown(all ? step : shown * 2)}>
        {all ? "Show fewer" : "Show more"}
      </Button>
    </div>
  );
  return [rows.slice(0, shown), more];
}

interface TableProps<T> {
  label: string;
  columns: Column<T>[];
  rows: readonly T[];
  keyOf?: (row: T) => string | number;
}

export function Table<T>({ label, columns, rows, keyOf }: TableProps<T>): JSX.Element {
  const [first, more] = useFirst(rows, 100);
  return (
    <div class="table">
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map((c) => (
              <th key={c.title} scope="col" class={c.kind}>
                <span class={c.kind === "actions" ? "unseen" : undefined}>{c.title}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {first.map((row, i) => (
            <tr key={keyOf?.(row) ?? i}>
              {columns.map((c) => (
                <td key={c.title} class={c.kind}>
                  {c.cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      {more}
    </div>
  );
}
