// The core's benchmarks report. How fast they are is not tested.
import { expect, test } from "vitest";
import { by_tier, lci, output_of } from "../support/job.ts";

async function rows_of(words) {
  const stdout = await output_of(lci("bench", ...words.split(" "), "--json"));
  return stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
}

test.each(by_tier({ main: ["-n 1 -t 2"], full: ["-n 2 -t 1", "-n 2 -t 2"] }))(
  "the ping-pong reports with %s",
  async (shape) => {
    const rows = await rows_of(`pingpong ${shape} --iters 200`);
    expect(rows).toMatchObject([{ route: "shm", size: 8 }]);
    expect(rows[0].median_us * rows[0].per_second).toBeGreaterThan(0);
  },
);

test.each(
  by_tier({
    main: ["rate --api am", "put --memory array"],
    full: [
      "bandwidth --size 64k",
      "get",
      "atomic",
      "pingpong --api am --size 0,20k",
      "pingpong --api value",
      "pingpong --wait await",
      "pingpong --builders fresh",
      "pingpong -t 2 --devices shared --api am",
      "pingpong -n 1 -t 2 --devices shared --progress-thread",
      "pingpong --progress-thread --wait block",
    ],
  }),
)("lci bench %s reports", async (words) => {
  for (const { median_us, p99_us } of await rows_of(`${words} --iters 20`)) {
    expect(median_us).toBeGreaterThan(0);
    expect(p99_us).toBeGreaterThanOrEqual(median_us);
  }
});

test.each(by_tier({ main: ["allreduce"], full: ["barrier", "broadcast", "alltoall"] }))(
  "lci bench %s reports",
  async (name) => {
    const rows = await rows_of(`${name} -n 3 --iters 10`);
    expect(rows).toHaveLength(name === "barrier" ? 1 : 2);
    for (const row of rows) expect(row.median_us).toBeGreaterThan(0);
  },
);
