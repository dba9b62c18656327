import type { Benchmark } from "../benchmark.ts";
import { WINDOW, windowed } from "../windows.ts";

export default {
  ...windowed(
    "messages a second, in windows of 64",
    8,
    { per_second: "messages in one direction, summed over all pairs" },
    ({ per_second }) => ({ per_second: per_second * WINDOW }),
  ),
  message_rate: ({ per_second }) => Number(per_second),
} satisfies Benchmark;
