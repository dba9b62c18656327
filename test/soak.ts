// `npm run soak [MINUTES]`: random programs on every backend and many shapes, with new seeds.
import { spawnSync } from "node:child_process";
import { lacks, ROUTES } from "./support/backends.ts";

const BACKENDS = Object.keys(ROUTES).filter((name) => !lacks(name));
const SHAPES = [
  "-n 1 -t 1",
  "-n 2 -t 1",
  "-n 3 -t 2",
  "-n 1 -t 4",
  "-n 5 -t 1",
  "-n 2 -t 3",
  "-n 2 -t 2",
];
const SWITCHES = ["SHARED=1", "COALESCE=1", "SINGLE_COPY=0", "NPACKETS=16"];

const end = performance.now() + Number(process.argv[2] ?? 10) * 60_000;
for (let seed = Date.now() % 1e6; performance.now() < end; seed++) {
  const variables = SWITCHES.filter((_, bit) => (seed >> bit) & 1).map(
    (text) => `LCI_ATTR_${text}`,
  );
  const job = `${SHAPES[seed % SHAPES.length]} --backend ${BACKENDS[seed % BACKENDS.length]} --timeout 150`;
  const words = `src/cli/main.ts run ${job} test/ranks/faults/${seed % 3 ? `random_mix.ts ${seed} 6` : `random_program.ts ${seed} 40`}`;
  console.log(...variables, `bun ${words}`);
  const loopback = ["UCX_NET_DEVICES=lo", "FI_TCP_IFACE=lo"];
  const { status } = spawnSync(
    "env",
    [...loopback, "LCI_ASSERT=1", ...variables, process.execPath, ...words.split(" ")],
    {
      stdio: ["ignore", "ignore", "inherit"],
    },
  );
  if (status === 0) continue;
  console.log(`failed: seed ${seed}`);
  process.exitCode = 1;
}
