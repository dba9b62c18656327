import { test } from "vitest";
import { describe_backends, expect_cases, expect_clean_end, run } from "../support/job.ts";

const SUITE = "test/ranks/point_to_point.ts";

describe_backends((backend, route) => {
  test.each(backend === "shm" ? [1, 2] : [2])("point-to-point on %i ranks", (ranks) =>
    expect_cases(`-n ${ranks} --backend ${backend} ${SUITE} ${route}`),
  );

  test("what runtime writers use", () =>
    expect_cases(`-n 2 --backend ${backend} test/ranks/runtime_writers.ts ${route}`));

  test("tight queues, and a runtime without default resources", async () => {
    await expect_cases(`--backend ${backend} test/ranks/options.ts`);
  });

  test("three threads on each of two ranks reach each other", async () => {
    expect_clean_end(await run(`-n 2 -t 3 --backend ${backend} test/ranks/threads.ts`), 6);
  });
});

test("point-to-point with every resource shared", () =>
  expect_cases(`-n 2 ${SUITE} shm`, { env: { LCI_ATTR_SHARED: "1" } }));

test("buffers stay alive and in place for 200,000 rounds", async () => {
  expect_clean_end(await run("test/ranks/moving_buffers.ts"));
});

test("builders that are kept give true statuses, in matching order", async () => {
  await expect_cases("test/ranks/kept_builders.ts", { env: { LCI_LOG_LEVEL: "error" } });
});

test("accesses to alloc_memory need nothing of their target", async () => {
  expect_clean_end(await run("-n 2 test/ranks/direct.ts"), 2);
});

test("messages that overtake each other are put back in order", async () => {
  expect_clean_end(await run("test/ranks/overtaking.ts"));
});

test("a job can finalise and start again", async () => {
  expect_clean_end(await run("-n 2 test/ranks/restarts.ts"), 2);
});
