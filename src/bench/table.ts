/**
 * Rows as lines of text, in columns two spaces apart. A column is as wide as its widest cell, or as
 * `widths` says, which lets rows be printed as they come. A row's last cell widens no left column.
 */
export function table(rows: string[][], align: "left" | "right", widths: number[] = []): string[] {
  const measured = align === "left" ? rows.map((row) => row.slice(0, -1)) : rows;
  const known = [...widths];
  function pad(cell: string, at: number): string {
    known[at] ??= measured.reduce((most, row) => Math.max(most, row[at]?.length ?? 0), 0);
    return align === "left" ? cell.padEnd(known[at]) : cell.padStart(known[at]);
  }
  return rows.map((row) => row.map(pad).join("  ").trimEnd());
}
