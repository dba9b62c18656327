import { test } from "vitest";
import {
  by_tier,
  describe_backends,
  expect_cases,
  expect_clean_end,
  ROUTES,
  RUNTIME,
  run,
} from "../support/job.ts";

describe_backends((backend) => {
  const seed = Object.keys(ROUTES).indexOf(backend);

  test("four threads on each of two ranks, over every mapping", async () => {
    await expect_cases(`-n 2 -t 4 --backend ${backend} test/ranks/sharing.ts ${seed}`, {
      finalised: 8,
    });
  });

  test("a progress thread finishes transfers while both ranks compute", async () => {
    expect_clean_end(await run(`-n 2 --backend ${backend} test/ranks/strong_progress.ts`), 2);
  });
});

test.each(by_tier({ main: [RUNTIME], full: ["node"] }))(
  "memory crosses threads on %s",
  async (runtime) => {
    expect_clean_end(await run(`-t 2 --runtime ${runtime} test/ranks/lent_memory.ts`), 2);
  },
);
