// Beside test/core, which runs the posts on every route: threads, teams, Node and the example.
import { expect, test } from "vitest";
import { expect_cases, expect_clean_end, output_of, run } from "./support/job.ts";

test.each(["bun", "node"])("memory crosses threads on %s", async (runtime) => {
  expect_clean_end(await run(`-t 2 --runtime ${runtime} test/ranks/lent_memory.ts`), 2);
});

test("the posts work on Node", () =>
  expect_cases("-n 2 --runtime node test/ranks/runtime_writers.ts shm"));

test.each([
  ["-n 1", 1],
  ["-n 5", 5],
  ["-t 3 --runtime node", 3],
])("options of collectives: %s", (flags, finalised) =>
  expect_cases(`${flags} test/ranks/collective_options.ts`, { finalised }),
);

test("the example of a network layer delivers every parcel", async () => {
  expect(await output_of(run("-n 2 -t 2 examples/parcels.ts"))).toBe("400 parcels arrived whole\n");
});
