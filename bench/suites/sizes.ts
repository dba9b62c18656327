// Latency at every size from 1 B to 4 MiB, and just above each protocol's limit.
import * as baselines from "../baselines/index.ts";
import { plot } from "../plot.ts";
import { baseline, lci, type Suite } from "../suite.ts";

const POWERS = Array.from({ length: 23 }, (_, power) => 2 ** power);
const SIZES = [...POWERS, 41, 257, 65537, 262145].sort((a, b) => a - b);
const mpi = baselines.open_mpi();

const figure = (who: string, size: number) => `${who}, ${size} B, µs`;
const figures = (who: string, rows: { size: number; median_us: number }[]) =>
  Object.fromEntries(rows.map(({ size, median_us }) => [figure(who, size), median_us]));
const theirs = (iterations: number, sizes: number[]) =>
  figures("Open MPI", baseline(mpi, `pingpong ${iterations} ${sizes.join(" ")}`));

export default {
  runs: [
    () =>
      theirs(
        20_000,
        SIZES.filter((size) => size <= 32768),
      ),
    () => figures("bun-lci", lci(`bench pingpong --json --iters 20000 --size ${SIZES}`)),
    () =>
      theirs(
        200,
        SIZES.filter((size) => size > 32768),
      ),
  ],
  ratios: SIZES.map((size) => ({
    what: `latency of ${size} B to Open MPI`,
    of: figure("bun-lci", size),
    to: figure("Open MPI", size),
    at_most: 1.25,
  })),
  finish(medians, placement) {
    const line = (who: string) => SIZES.map((size) => medians[figure(who, size)]);
    const title = `One-way latency in µs, between two processes on ${placement} cores`;
    plot(`latency_${placement}.svg`, title, SIZES, {
      "bun-lci": line("bun-lci"),
      "Open MPI in C": line("Open MPI"),
    });
  },
} satisfies Suite;
