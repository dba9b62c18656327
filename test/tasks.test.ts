import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { BUN, execute, expect_clean_end, output_of, run } from "./support/job.ts";
import { scratch_folders } from "./support/scratch.ts";

const RANKS = "test/ranks/tasks";

const new_folder = scratch_folders();

test("a pool needs no launcher", async () => {
  expect_clean_end(await execute([BUN, `${RANKS}/pool.ts`]));
});

test("a trace has a slice for each task, and an arrow from its spawn", async () => {
  const file = `${new_folder()}/trace.json`;
  const env = { LCI_TEST_CASES: "the caller stays free" };
  await output_of(run("-n 2 --trace", { args: [file, `${RANKS}/features.ts`], env }));
  const events = JSON.parse(readFileSync(file, "utf8")).traceEvents;
  const at = (slice, ph) =>
    events.filter(
      (one) =>
        one.ph === ph &&
        one.pid === slice.pid &&
        one.ts >= slice.ts &&
        one.ts <= slice.ts + slice.dur,
    );
  const ids = (name, ph) =>
    events.filter((one) => one.name === name).flatMap((slice) => at(slice, ph).map(({ id }) => id));
  expect(events.filter(({ name }) => name === "where").map(({ pid }) => pid)).toEqual([
    1, 1, 1, 1, 1,
  ]);
  const starts = ids("spawn where", "s");
  expect(ids("where", "f").filter((id) => starts.includes(id))).toHaveLength(5);
});

test("jobs reach workers that do not steal from worker 0", async () => {
  const env = { TASK_SEEDS: "4", LCI_TEST_CASES: "steal|seeded" };
  const result = await run(`-n 2 -t 5 ${RANKS}/cases.ts`, { env });
  expect_clean_end(result);
  expect(result.stdout.match(/^ok /gm)).toHaveLength(2);
});
