// Runs the named suites, or all, and prints medians and ratios.
import { readdirSync } from "node:fs";
import { quantile } from "../src/bench/benchmark.ts";
import type { Figures, Suite } from "./suite.ts";

const DEFAULT_ROUNDS = 5;

function medians_of(name: string, { runs, rounds = DEFAULT_ROUNDS }: Suite): Figures {
  const samples: Record<string, number[]> = {};
  for (let round = 1; round <= rounds; round++) {
    if (process.stderr.isTTY) process.stderr.write(`${name}: round ${round} of ${rounds}\r`);
    for (const run of runs) {
      for (const [figure, value] of Object.entries(run()))
        samples[figure] = [...(samples[figure] ?? []), value];
    }
  }
  return Object.fromEntries(
    Object.entries(samples).map(([figure, values]) => [figure, quantile(values, 0.5)]),
  );
}

function report(name: string, suite: Suite, medians: Figures): void {
  console.log(`\n## ${name}`.padEnd(40));
  for (const [figure, median] of Object.entries(medians))
    console.log(`${String(Number(median.toPrecision(3))).padStart(10)}  ${figure}`);
  for (const { what, of, to, at_most = Infinity, at_least = 0 } of suite.ratios) {
    const ratio = medians[of] / medians[to];
    const target = at_least > 0 ? `≥ ${at_least}` : at_most < Infinity ? `≤ ${at_most}` : "";
    const verdict = ratio >= at_least && ratio <= at_most ? "met" : "MISSED";
    console.log(`${ratio.toFixed(2).padStart(9)}×  ${what}${target && ` (${target}: ${verdict})`}`);
  }
}

const known = readdirSync(new URL("./suites", import.meta.url)).map((file) => file.split(".")[0]);
const chosen = process.argv.length > 2 ? process.argv.slice(2) : known.sort();
for (const name of chosen) {
  if (!known.includes(name)) throw new Error(`there is no suite ${name}; choose from ${known}`);
  const suite: Suite = (await import(`./suites/${name}.ts`)).default;
  const medians = medians_of(name, suite);
  report(name, suite, medians);
  suite.finish?.(medians);
}
