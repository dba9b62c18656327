import { lci, type Suite } from "../suite.ts";

const CASES = {
  "8 B, polling": "--size 8",
  "8 B, event-driven": "--size 8 --wait event",
  "64 KiB, polling": "--size 65536 --iters 20000",
  "8 B, polling, ucx:tcp": "--size 8 --iters 5000 --backend ucx:tcp",
};

export default {
  rounds: 3,
  runs: Object.entries(CASES).map(([name, flags]) => () => {
    const [{ put_us, path_us }] = lci(`bench path ${flags} --json`);
    return { [`put with signal, ${name}, µs`]: put_us, [`path, ${name}, µs`]: path_us };
  }),
  ratios: Object.keys(CASES).map((name) => ({
    what: `path to put with signal, ${name}`,
    of: `path, ${name}, µs`,
    to: `put with signal, ${name}, µs`,
    at_most: 1.2,
  })),
} satisfies Suite;
