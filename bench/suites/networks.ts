// Eight bytes, one way, on each network library, against that library used from C.
import * as baselines from "../baselines/index.ts";
import { baseline, lci, type Suite } from "../suite.ts";

const BARE = {
  ucx: baselines.bare_ucx("shm"),
  "ucx:tcp": baselines.bare_ucx("tcp"),
  "ofi:shm": baselines.bare_ofi("shm"),
  "ofi:tcp": baselines.bare_ofi("tcp"),
};

export default {
  runs: Object.entries(BARE).map(([backend, bare]) => () => {
    const count = backend.endsWith("tcp") ? 10_000 : 500_000;
    return {
      [`${backend} in C, µs`]: baseline(bare, `pingpong ${count} 8`)[0].mean_us,
      [`${backend}, µs`]: lci(`bench pingpong --json --iters ${count} --backend ${backend}`)[0]
        .mean_us,
    };
  }),
  ratios: Object.keys(BARE).map((backend) => ({
    what: `${backend} to bare C`,
    of: `${backend}, µs`,
    to: `${backend} in C, µs`,
    at_most: 1.35,
  })),
} satisfies Suite;
