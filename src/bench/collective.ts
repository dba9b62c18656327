// What the benchmarks of collectives share. A figure is the time of one call, as rank 0 sees it.
import * as lci from "../index.ts";
import { type Benchmark, mean, quantile, type Row, time_columns } from "./benchmark.ts";

const BATCH = 10;
/** The JIT needs about this long to finish, while ranks keep every core busy. */
const WARM_UP_MS = 1000;
/** Unless told how many, it makes as many calls as take about this long. */
const MEASURE_MS = 500;
const MAX_ITERATIONS = 100_000;

/** A collective on buffers of one size. */
export interface Trial {
  call(): unknown;
  /** Whether the last call left the right result. */
  is_right?(): boolean;
}

function sample(trial: Trial, calls: number): number[] {
  const samples = [];
  for (let left = calls; left > 0; left -= BATCH) {
    const count = Math.min(left, BATCH);
    const start = performance.now();
    for (let call = 0; call < count; call++) trial.call();
    samples.push(((performance.now() - start) * 1000) / count);
  }
  return samples;
}

/** Gives the number of calls that fill the measuring time. Rank 0's clock decides for all. */
function warm_up(trial: Trial, duration_ms: number): number {
  const end = performance.now() + duration_ms;
  const verdict = Float64Array.of(1, 1);
  while (verdict[0]) {
    const median_us = quantile(sample(trial, Math.ceil(verdict[1] / 50)), 0.5);
    verdict[0] = Number(performance.now() < end);
    verdict[1] = Math.min(Math.ceil((MEASURE_MS * 1000) / median_us), MAX_ITERATIONS);
    lci.broadcast(verdict, 0);
  }
  return verdict[1];
}

export function collective_benchmark<A extends string>(
  about: string,
  sizes: number[],
  algorithms: A[],
  trial_of: (size: number, algorithm: A) => Trial,
): Benchmark {
  return {
    about,
    ranks: 2,
    bind: true,
    sizes,
    iterations: 0,
    columns: time_columns("one whole call, on rank 0"),
    flags: { algorithm: algorithms },
    *run({ sizes, iterations, flags }): Iterable<Row> {
      const algorithm = flags.algorithm as A;
      const ranks = lci.get_rank_n();
      const route = lci.get_route(ranks - 1);
      for (const [index, size] of sizes.entries()) {
        const trial = trial_of(size, algorithm);
        const fitting = warm_up(trial, index === 0 ? WARM_UP_MS : WARM_UP_MS / 4);
        const samples = sample(trial, iterations || fitting);
        if (trial.is_right?.() === false) throw new Error(`wrong result at ${size} bytes`);
        const [median_us, p99_us] = [0.5, 0.99].map((share) => quantile(samples, share));
        yield {
          route,
          ranks,
          algorithm,
          size,
          median_us,
          p99_us,
          mean_us: mean(samples),
          iterations: iterations || fitting,
        };
      }
    },
  };
}
