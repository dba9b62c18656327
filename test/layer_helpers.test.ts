import { expect, test } from "vitest";
import { lci } from "./support/job.ts";

test("waiters honour their limits, and a watcher learns of a death and of finalisation", async () => {
  const job = await lci(
    "run",
    "-n",
    2,
    "--keep-going",
    "--timeout",
    60,
    "test/ranks/layer_helpers.ts",
  );
  expect(job.stdout, job.stderr).toBe("passed\n");
});
