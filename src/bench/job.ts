// What each thread of a benchmark's job does.
import * as lci from "../index.ts";
import { type Benchmark, mean, type Row, type Settings } from "./benchmark.ts";
import { Report } from "./report.ts";

export interface Run {
  name: string;
  settings: Settings;
  repeats: number;
  as_json: boolean;
}

/** One row of the same rows of several runs. */
function combined(rows: Row[], { columns }: Benchmark): Row {
  const entries = Object.entries(rows[0]).flatMap(([name, value]) => {
    if (rows.length === 1 || !(name in columns)) return [[name, value]];
    const samples = rows.map((row) => row[name] as number);
    const average = mean(samples);
    const variance =
      (mean(samples.map((sample) => (sample - average) ** 2)) * rows.length) / (rows.length - 1);
    return [
      [name, average],
      [`${name}_sd`, Math.sqrt(variance)],
    ];
  });
  return Object.fromEntries(entries);
}

/** Gives the exit code. */
export async function run_benchmark(
  benchmark: Benchmark,
  { name, settings, repeats, as_json }: Run,
): Promise<number> {
  const report = new Report(as_json);
  const results: Row[][] = [];
  for (let repeat = 1; repeat <= repeats; repeat++) {
    lci.g_runtime_init();
    const [ranks, threads] = [lci.get_rank_n(), lci.get_thread_n()];
    const prints = lci.get_rank_me() === 0 && lci.get_thread_me() === 0;
    const refusal = benchmark.refusal?.(ranks, threads, settings);
    if (refusal !== undefined) {
      if (prints) console.error(`lci: ${name} ${refusal}`);
      lci.g_runtime_fina();
      return 2;
    }
    const mode = threads === 1 ? "processes" : ranks === 1 ? "threads" : "hybrid";
    const job = { ranks, threads, mode, iterations: settings.iterations };
    let index = 0;
    for await (const row of benchmark.run(settings)) {
      results[index] = [...(results[index] ?? []), { ...row, ...job, ...row }];
      if (prints && repeat === repeats) report.add(combined(results[index], benchmark));
      index++;
    }
    lci.g_runtime_fina();
  }
  report.end(benchmark);
  return 0;
}
