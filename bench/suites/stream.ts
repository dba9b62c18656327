import { type Figures, lci, rows_of, type Suite } from "../suite.ts";

const TCP = "Bun's TCP sockets, GB/s";
/** At 1 MiB, for over 0.1 s a stream. Outstanding operations are receives, then sends. */
const CASES = {
  "plain memory, 1:1": "--memory plain --outstanding 1:1",
  "plain memory, 8:4": "--memory plain --outstanding 8:4",
  "alloc_memory, 1:1": "--outstanding 1:1",
  "alloc_memory, 8:4": "--outstanding 8:4",
  "ucx:tcp, 4:4": "--backend ucx:tcp --outstanding 4:4 --iters 400",
};

function figures_of(name: string, flags: string): Figures {
  const [row] = lci(`bench stream --iters 3000 ${flags} --json`);
  return {
    [`${name}: direct, GB/s`]: row.direct_gb_s,
    [`${name}: indirect, GB/s`]: row.indirect_gb_s,
    [`${name}: better fixed mode, GB/s`]: Math.max(row.direct_gb_s, row.indirect_gb_s),
    [`${name}: dynamic, GB/s`]: row.dynamic_gb_s,
    [`${name}: dynamic, direct share`]: row.dynamic_share,
  };
}

function against(name: string, what: string, to: string, at_least: number) {
  return { what: `${name}: dynamic against ${what}`, of: `${name}: dynamic, GB/s`, to, at_least };
}

const names = Object.keys(CASES);

export default {
  rounds: 3,
  runs: [
    () => {
      const [row] = rows_of([
        process.execPath,
        "bench/baselines/bun_tcp_blast.ts",
        "300",
        "1048576",
      ]);
      return { [TCP]: row.gb_s };
    },
    ...Object.entries(CASES).map(
      ([name, flags]) =>
        () =>
          figures_of(name, flags),
    ),
  ],
  ratios: [
    ...names.map((name) =>
      against(name, "the better fixed mode", `${name}: better fixed mode, GB/s`, 0.9),
    ),
    ...names
      .filter((name) => name.includes("memory"))
      .map((name) => against(name, "TCP sockets", TCP, 2)),
  ],
} satisfies Suite;
