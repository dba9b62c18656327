import * as baselines from "../baselines/index.ts";
import { baseline, lci, type Suite } from "../suite.ts";

const mpi = baselines.open_mpi();
const MIB = 2 ** 20;

const CASES = [
  { what: "barrier", name: "barrier", size: 0, iterations: 100_000 },
  { what: "8 B allreduce", name: "allreduce", size: 8, iterations: 100_000 },
  { what: "1 MiB allreduce", name: "allreduce", size: MIB, iterations: 1000 },
];

export default {
  runs: CASES.flatMap(({ what, name, size, iterations }) => [
    () => ({
      [`${what}, Open MPI, µs`]: baseline(mpi, `${name} ${iterations} ${size}`)[0].median_us,
    }),
    () => ({
      [`${what}, µs`]: lci(`bench ${name} --size ${size} --iters ${iterations} --json`)[0]
        .median_us,
    }),
  ]),
  ratios: CASES.map(({ what }) => ({
    what,
    of: `${what}, µs`,
    to: `${what}, Open MPI, µs`,
    at_most: 1.5,
  })),
} satisfies Suite;
