// Runs the named suites, or all, and prints medians and ratios.
import { readdirSync } from "node:fs";
import { quantile } from "../src/bench/benchmark.ts";
import type { Suite } from "./suite.ts";

const DEFAULT_ROUNDS = 5;

type Samples = Record<string, number[]>;

function samples_of(name: string, { runs, rounds = DEFAULT_ROUNDS }: Suite): Samples {
  const samples: Samples = {};
  for (let round = 1; round <= rounds; round++) {
    if (process.stderr.isTTY) process.stderr.write(`${name}: round ${round} of ${rounds}\r`);
    for (const run of runs) {
      for (const [figure, value] of Object.entries(run()))
        samples[figure] = [...(samples[figure] ?? []), value];
    }
  }
  return samples;
}

function summary(values: number[]): string {
  const [least, median, most] = [0, 0.5, 1].map((share) =>
    Number(quantile(values, share).toPrecision(3)),
  );
  return `${String(median).padStart(9)} ${`(${least} to ${most})`.padEnd(22)}`;
}

/** A ratio is taken within each round, as the machine can change between them. */
function report(name: string, { ratios }: Suite, samples: Samples): void {
  console.log(`\n## ${name}`.padEnd(40));
  for (const [figure, values] of Object.entries(samples))
    console.log(`${summary(values)} ${figure}`);
  for (const { what, of, to, at_most = Infinity, at_least = 0 } of ratios) {
    const quotients = samples[of].map((value, round) => value / samples[to][round]);
    const ratio = quantile(quotients, 0.5);
    const target = at_least > 0 ? `≥ ${at_least}` : at_most < Infinity ? `≤ ${at_most}` : "";
    const verdict = ratio >= at_least && ratio <= at_most ? "met" : "MISSED";
    console.log(`${summary(quotients)} × ${what}${target && ` (${target}: ${verdict})`}`);
  }
}

const known = readdirSync(new URL("./suites", import.meta.url)).map((file) => file.split(".")[0]);
const chosen = process.argv.length > 2 ? process.argv.slice(2) : known.sort();
for (const name of chosen) {
  if (!known.includes(name)) throw new Error(`there is no suite ${name}; choose from ${known}`);
  const suite: Suite = (await import(`./suites/${name}.ts`)).default;
  const samples = samples_of(name, suite);
  report(name, suite, samples);
  const medians = Object.entries(samples).map(([figure, values]) => [
    figure,
    quantile(values, 0.5),
  ]);
  suite.finish?.(Object.fromEntries(medians));
}
