// Runs lists of patterns, ours and MPI's. A pattern is NAME:SIZE:ROUNDS; see programs/patterns.ts.
import { open_mpi_patterns } from "./baselines/index.ts";
import { baseline, type Figures, lci } from "./suite.ts";

const mpi = open_mpi_patterns();

export function figure(who: string, pattern: string, statistic = "mean"): string {
  const [name, size] = pattern.split(":");
  return `${name}, ${size} B: ${who}, ${statistic} µs`;
}

function figures_of(who: string, rows: Record<string, number>[]): Figures {
  const entries = rows.flatMap((row) =>
    ["mean", "median", "p99"].map((statistic) => [
      figure(who, String(row.pattern), statistic),
      row[`${statistic}_us`],
    ]),
  );
  return Object.fromEntries(entries);
}

export function ours(who: string, job: string, passes: number, patterns: string[]) {
  return () =>
    figures_of(
      who,
      lci(`run ${job} --bind core bench/programs/patterns.ts ${passes} ${patterns.join(" ")}`),
    );
}

export function theirs(who: string, passes: number, patterns: string[]) {
  return () => figures_of(who, baseline(mpi, `${passes} ${patterns.join(" ")}`));
}
