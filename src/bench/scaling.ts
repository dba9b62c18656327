// The figure of the LCI paper: aggregate message rate against cores, threads beside processes.
import type { Row } from "./benchmark.ts";
import { type Lines, linear_axis, logarithmic_axis, plot_svg } from "./plot.ts";

function line_name({ mode, ranks }: Row): string {
  return mode === "hybrid" ? `threads of ${ranks} processes` : String(mode);
}

export function scaling_plot(name: string, rows: Row[], rate_of: (row: Row) => number): string {
  const has_sizes = rows.some(({ size }) => size !== rows[0].size);
  const lines: Lines = {};
  for (const row of rows) {
    const line = has_sizes ? `${line_name(row)}, ${row.size} B` : line_name(row);
    lines[line] ??= [];
    lines[line].push([Number(row.ranks) * Number(row.threads), rate_of(row) / 1e6]);
  }
  const points = Object.values(lines).flatMap((line) => line.sort(([a], [b]) => a - b));
  return plot_svg(
    `${name} over ${rows[0].route}${has_sizes ? "" : `, ${rows[0].size} B`}`,
    logarithmic_axis(
      "Cores (ranks × threads)",
      points.map(([cores]) => cores),
      2,
    ),
    linear_axis(
      "Million messages a second, summed",
      points.map(([, rate]) => rate),
    ),
    lines,
  );
}
