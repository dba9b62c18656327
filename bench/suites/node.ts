import { type Figures, lci, type Suite } from "../suite.ts";

function latency(runtime: string, size: string, iterations: number): () => Figures {
  const words = `bench pingpong --runtime ${runtime} --size ${size} --iters ${iterations} --json`;
  return () => ({ [`${size} on ${runtime}, µs`]: lci(words)[0].mean_us });
}

function memory(): Figures {
  const [{ warm_mib, end_mib }] = lci("run -n 2 --runtime node bench/programs/flood_rank.ts");
  return { "Node after warming up, MiB": warm_mib, "Node a million messages later, MiB": end_mib };
}

export default {
  rounds: 3,
  runs: [
    latency("bun", "8", 500_000),
    latency("node", "8", 500_000),
    latency("bun", "1m", 500_000),
    latency("node", "1m", 500_000),
    memory,
  ],
  ratios: [
    { what: "8 B latency, Node to Bun", of: "8 on node, µs", to: "8 on bun, µs", at_most: 2.5 },
    { what: "1 MiB latency, Node to Bun", of: "1m on node, µs", to: "1m on bun, µs" },
    {
      what: "Node's peak memory over a million messages",
      of: "Node a million messages later, MiB",
      to: "Node after warming up, MiB",
      at_most: 1.1,
    },
  ],
} satisfies Suite;
