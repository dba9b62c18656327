// patterns.ts PASSES NAME:SIZE:ROUNDS...: the patterns in turn, in one process, so that the JIT sees a
// mixed program. ../baselines/mpi_patterns.c is its twin. It runs on two ranks, or two threads.
import { mean, quantile } from "../../src/bench/benchmark.ts";
import * as lci from "../../src/index.ts";
import { leads, PATTERNS, synchronise } from "./pattern_bodies.ts";

/** The clock is read about this often in each pass. */
const BATCHES = 200;
const WARM_UP_PASSES = 4;

const [passes, ...words] = process.argv.slice(2);
const trials = words.map((word) => {
  const [name, size, rounds] = word.split(":");
  const batch = Math.ceil(Number(rounds) / BATCHES);
  return {
    word,
    batch,
    batches: Math.ceil(Number(rounds) / batch),
    times: [] as number[],
    ...PATTERNS[name](Number(size)),
  };
});

function run({ round, legs, batch, batches, times }: (typeof trials)[number]): void {
  let before = performance.now();
  for (let index = 0; index < batches; index++) {
    round(index * batch, (index + 1) * batch);
    const now = performance.now();
    times.push(((now - before) * 1000) / batch / legs);
    before = now;
  }
}

// With no passes, each pattern runs once and nothing warms it up.
for (let pass = passes === "0" ? -1 : -WARM_UP_PASSES; pass < Number(passes); pass++) {
  for (const trial of trials) {
    if (pass === 0) trial.times.length = 0;
    synchronise();
    run(trial);
  }
}
for (const { word, times } of leads ? trials : []) {
  const mean_us = mean(times);
  console.log(
    JSON.stringify({
      pattern: word,
      mean_us,
      median_us: quantile(times, 0.5),
      p99_us: quantile(times, 0.99),
    }),
  );
}
lci.g_runtime_fina();
