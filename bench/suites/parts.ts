// The library's parts in one thread, and accesses to another rank's memory.
import { lci, rows_of, type Suite } from "../suite.ts";

const program = (name: string) => () => rows_of([process.execPath, `bench/programs/${name}.ts`])[0];
const access = (name: string, memory: string) => () => ({
  [`${name} on ${memory}, ns`]: lci(`bench ${name} --json --memory ${memory}`)[0].mean_us * 1000,
});

export default {
  rounds: 3,
  runs: [
    program("parts"),
    program("codecs"),
    ...["put", "get", "atomic"].map((name) => access(name, "alloc_memory")),
    access("get", "array"),
  ],
  ratios: [
    {
      what: "matching among 100,000 receives to among one",
      of: "a message, 100000 receives pending, ns",
      to: "a message, 1 receives pending, ns",
      at_most: 1.5,
    },
    {
      what: "polling 63 idle peers to one",
      of: "progress, 63 idle peers, ns",
      to: "progress, 1 idle peers, ns",
      at_most: 1.5,
    },
  ],
} satisfies Suite;
