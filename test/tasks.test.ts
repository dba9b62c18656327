import { expect, test } from "vitest";
import { expect_clean_end, run } from "./support/job.ts";

const RANKS = "test/ranks/tasks";

test("jobs reach workers that do not steal from worker 0", async () => {
  const env = { TASK_SEEDS: "4", LCI_TEST_CASES: "steal|seeded" };
  const result = await run(`-n 2 -t 5 ${RANKS}/cases.ts`, { env });
  expect_clean_end(result);
  expect(result.stdout.match(/^ok /gm)).toHaveLength(2);
});

test.each(["-n 3", "-t 3", "-n 2 -t 2"])("runs begin and end on %s", async (shape) => {
  expect_clean_end(await run(`${shape} ${RANKS}/lifecycle.ts`));
});

test.each([
  [3, 1, 1],
  [2, 2, 0],
  [2, 2, 3],
])(
  "-n %i -t %i does not wait for worker %i, which skips the run",
  async (ranks, threads, truant) => {
    const words = `-n ${ranks} -t ${threads} ${RANKS}/skipped.ts ${truant}`;
    expect_clean_end(await run(words), ranks * threads);
  },
);
