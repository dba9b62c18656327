import { type Figures, rows_of, type Suite } from "../suite.ts";

const BUN = process.execPath;
const LAUNCHERS = {
  "lci run": [BUN, "src/cli/main.ts", "run", "-n", "N"],
  mpiexec: ["mpiexec.mpich", "-iface", "lo", "-n", "N", BUN],
};

function ring(launcher: keyof typeof LAUNCHERS, ranks: number): Figures {
  const start = Date.now();
  const command = LAUNCHERS[launcher].map((word) => (word === "N" ? String(ranks) : word));
  const [{ ready_at, resident_mib, added_mib }] = rows_of([
    ...command,
    "bench/programs/idle_rank.ts",
  ]);
  return {
    [`${launcher}, ${ranks} ranks: start-up, ms`]: ready_at - start,
    [`${launcher}, ${ranks} ranks: MiB per rank`]: resident_mib,
    [`${launcher}, ${ranks} ranks: MiB added per rank`]: added_mib,
  };
}

function directory(ranks: number): Figures {
  const [row]: Figures[] = rows_of([BUN, "bench/programs/directory_load.ts", String(ranks)]);
  return Object.fromEntries(
    Object.entries(row).map(([name, value]) => [`directory for ${ranks}: ${name}`, value]),
  );
}

const launchers = ["lci run", "mpiexec"] as const;

export default {
  // One takes half a minute on two cores, and the figures vary little.
  rounds: 1,
  runs: [
    ...launchers.flatMap((launcher) => [2, 8, 64].map((ranks) => () => ring(launcher, ranks))),
    () => directory(1000),
    () => directory(10_000),
  ],
  ratios: launchers.flatMap((launcher) =>
    ["MiB per rank", "MiB added per rank"].map((figure) => ({
      what: `${launcher}: ${figure}, 64 ranks to 8`,
      of: `${launcher}, 64 ranks: ${figure}`,
      to: `${launcher}, 8 ranks: ${figure}`,
      at_most: 1.25,
    })),
  ),
} satisfies Suite;
