import { expect, test } from "vitest";
import { describe_backends, expect_cases, run } from "../support/job.ts";

describe_backends((backend, route) => {
  test.each(backend === "shm" ? [1, 4] : [2])("a symmetric heap on %i ranks", (ranks) =>
    expect_cases(`-n ${ranks} --backend ${backend} test/ranks/shmem/cases.ts ${route}`),
  );

  test("the death of a rank is an error, and the others go on", async () => {
    const job = await run(`-n 3 --backend ${backend} --keep-going test/ranks/shmem/failures.ts`);
    expect(job.stdout, job.stderr).toBe("passed\npassed\n");
  });
});
