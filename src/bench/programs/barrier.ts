import * as lci from "../../index.ts";
import type { Benchmark } from "../benchmark.ts";
import { collective_benchmark } from "../collective.ts";

export default {
  ...collective_benchmark("time of a barrier", [0], ["dissemination"], () => ({
    call: lci.barrier_x(),
  })),
  refusal: (_ranks, _threads, { sizes }) =>
    sizes.some((size) => size > 0) ? "carries no data, so it takes no --size" : undefined,
} satisfies Benchmark;
