import { expect, test } from "vitest";
import { run } from "../support/job.ts";

test("a layer gets timers, later calls, and news of peers from the core", async () => {
  const job = await run("-n 3 --keep-going test/ranks/services.ts");
  expect(job.stdout, job.stderr).toBe("passed\n");
});
