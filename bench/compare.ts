// npm run bench -- [--rounds N] [--plots] [SUITE...]: runs the suites, or all, and prints medians and
// ratios. With --plots it also redraws the plots of the manual.
import { readdirSync, writeFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { quantile } from "../src/bench/benchmark.ts";
import { missing_packages } from "./packages.ts";
import { PLACEMENTS, type Placement, placement_now } from "./placement.ts";
import type { Figures, Suite } from "./suite.ts";

const DEFAULT_ROUNDS = 5;
const TRIES = 3;

/** A run during which the cores were moved is repeated. */
function placed(run: () => Figures): [Placement, Figures] | undefined {
  for (let tries = 0; tries < TRIES; tries++) {
    const before = placement_now();
    const figures = run();
    if (placement_now() === before) return [before, figures];
  }
  return undefined;
}

function measure(name: string, { runs }: Suite, count: number): Record<Placement, Figures>[] {
  return Array.from({ length: count }, (_, index) => {
    if (process.stderr.isTTY) process.stderr.write(`${name}: round ${index + 1} of ${count}\r`);
    const round = { near: {}, far: {} };
    for (const run of runs) {
      const result = placed(run);
      if (result) Object.assign(round[result[0]], result[1]);
      else console.error(`${name}: a run is left out, as the cores keep moving`);
    }
    return round;
  });
}

function summary(values: number[]): string {
  const [least, median, most] = [0, 0.5, 1].map((share) =>
    Number(quantile(values, share).toPrecision(3)),
  );
  return `${String(median).padStart(9)} ${`(${values.length}: ${least} to ${most})`.padEnd(26)}`;
}

const names_in = (rounds: Figures[]) => [...new Set(rounds.flatMap(Object.keys))];
const values_of = (name: string, rounds: Figures[]) => rounds.flatMap((round) => round[name] ?? []);

/** A ratio is taken within each round, as the machine's speed changes between them. */
function report(
  suite_name: string,
  placement: Placement,
  { ratios }: Suite,
  rounds: Figures[],
): void {
  console.log(`\n## ${suite_name}, ${placement} cores`.padEnd(40));
  for (const name of names_in(rounds)) console.log(`${summary(values_of(name, rounds))} ${name}`);
  for (const { what, of, to, at_most: bound = Infinity, at_least = 0 } of ratios) {
    const at_most = typeof bound === "number" ? bound : bound[placement];
    const quotients = rounds
      .filter((round) => of in round && to in round)
      .map((round) => round[of] / round[to]);
    if (quotients.length === 0) continue;
    const ratio = quantile(quotients, 0.5);
    const target = at_least > 0 ? `≥ ${at_least}` : at_most < Infinity ? `≤ ${at_most}` : "";
    const verdict = ratio >= at_least && ratio <= at_most ? "met" : "MISSED";
    console.log(`${summary(quotients)} × ${what}${target && ` (${target}: ${verdict})`}`);
  }
}

const { values, positionals } = parseArgs({
  options: { rounds: { type: "string" }, plots: { type: "boolean" } },
  allowPositionals: true,
});
if (!/^[1-9]\d*$/.test(values.rounds ?? "1")) throw new Error("--rounds takes a count");
const known = readdirSync(new URL("./suites", import.meta.url)).map((file) => file.split(".")[0]);
const unknown = positionals.find((name) => !known.includes(name));
if (unknown) throw new Error(`there is no suite ${unknown}; choose from ${known}`);

const chosen = positionals.length > 0 ? positionals : known.sort();
const missing = missing_packages(chosen);
if (missing.length > 0) {
  console.error(`These suites need more Debian packages: apt-get install ${missing.join(" ")}`);
  process.exit(1);
}

for (const name of chosen) {
  const suite: Suite = (await import(`./suites/${name}.ts`)).default;
  const measured = measure(name, suite, Number(values.rounds ?? suite.rounds ?? DEFAULT_ROUNDS));
  const all_names = names_in(measured.flatMap(Object.values));
  for (const placement of PLACEMENTS) {
    const rounds = measured.map((round) => round[placement]);
    const names = names_in(rounds);
    if (names.length > 0) report(name, placement, suite, rounds);
    if (!values.plots || names.length < all_names.length) continue;
    const medians = names.map((figure) => [figure, quantile(values_of(figure, rounds), 0.5)]);
    for (const [file, svg] of Object.entries(
      suite.plots?.(Object.fromEntries(medians), placement) ?? {},
    ))
      writeFileSync(new URL(`../docs/plots/${file}`, import.meta.url), svg);
  }
}
