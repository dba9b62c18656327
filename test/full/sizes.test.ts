import { test } from "vitest";
import { describe_backends, expect_cases, expect_clean_end, run } from "../support/job.ts";

describe_backends((backend, route) => {
  test("a message of 2^31+1 bytes", async () => {
    expect_clean_end(await run(`-n 2 --backend ${backend} test/ranks/huge.ts`), 2);
  });

  test.each(backend === "shm" ? [5] : [1, 5])("point-to-point on %i ranks", (ranks) =>
    expect_cases(`-n ${ranks} --backend ${backend} test/ranks/point_to_point.ts ${route}`),
  );
});
