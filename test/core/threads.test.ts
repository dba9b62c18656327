import { expect, test } from "vitest";
import { describe_backends, expect_cases, run } from "../support/job.ts";

describe_backends((backend, route) => {
  test("promises, time-outs and values", async () => {
    await expect_cases(`-n 2 --backend ${backend} test/ranks/async.ts ${route}`);
  });

  if (backend === "shm" || backend === "ucx:tcp")
    test("only what is awaited keeps a process alive", async () => {
      const result = await run(`-n 2 --backend ${backend} test/ranks/lifetime.ts`);
      expect(result).toEqual({ code: 0, stdout: "late\n", stderr: "" });
    });
});
