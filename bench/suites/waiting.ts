// What waiting costs, how soon a death is noticed, and whether memory stays flat.
import { spawnSync } from "node:child_process";
import { lci, type Suite } from "../suite.ts";

const BACKENDS = ["shm", "ucx", "ucx:tcp", "ofi:shm", "ofi:tcp"];

function idle(wait: string, backend = "shm") {
  const [row] = lci(`bench idle --json --wait ${wait} --backend ${backend}`);
  return {
    [`${wait} on ${backend}, % of a core`]: row.percent_of_core,
    [`${wait} on ${backend}, wake-up, µs`]: row.median_wake_us,
  };
}

function death(backend: string) {
  const words = `src/cli/main.ts run -n 2 --keep-going --timeout 30 --backend ${backend} bench/programs/death.ts`;
  const env = { ...process.env, UCX_NET_DEVICES: "lo", FI_TCP_IFACE: "lo" };
  const { stdout } = spawnSync(process.execPath, words.split(" "), { encoding: "utf8", env });
  return { [`a death is noticed on ${backend}, ms`]: JSON.parse(stdout).ms };
}

export default {
  rounds: 1,
  runs: [
    () => idle("block"),
    () => idle("await"),
    () => idle("await", "ucx:tcp"),
    () => idle("await", "ofi:shm"),
    () => {
      const start = performance.now();
      lci("bench barrier -n 8 --iters 2000 --json");
      return { "a job of 8 ranks with over 2,000 barriers, s": (performance.now() - start) / 1000 };
    },
    ...BACKENDS.map((backend) => () => death(backend)),
    () => {
      const [{ before, after }] = lci("run -n 2 bench/programs/endurance.ts");
      return {
        "before 100 million messages, MiB": before,
        "after 100 million messages, MiB": after,
      };
    },
  ],
  ratios: [
    {
      what: "memory after 100 million messages to before",
      of: "after 100 million messages, MiB",
      to: "before 100 million messages, MiB",
      at_most: 1.1,
    },
  ],
} satisfies Suite;
