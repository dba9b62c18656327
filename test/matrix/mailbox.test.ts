import { expect, test } from "vitest";
import { by_tier, describe_backends, expect_cases, RUNTIME, run } from "../support/job.ts";

const RANKS = "test/ranks/mailbox";

describe_backends((backend, route) => {
  test("mailboxes on 3 ranks", () =>
    expect_cases(`-n 3 --backend ${backend} ${RANKS}/cases.ts ${route}`));

  test("a progress thread places puts while the target computes", () => {
    const runtimes = backend === "ucx:tcp" ? "node,bun" : RUNTIME;
    return expect_cases(`-n 2 --backend ${backend} --runtime ${runtimes} ${RANKS}/placer.ts`, {
      env: { LCI_TEST_RUNTIMES: runtimes },
    });
  });

  test("the death of a sender or a receiver is an error, and what had come is kept", async () => {
    const job = await run(`-n 3 --backend ${backend} --keep-going ${RANKS}/failures.ts`);
    expect(job.stdout, job.stderr).toBe("passed\n");
  });

  test("nobody waits for ever for a peer that has gone to finalise", async () => {
    const job = await run(`-n 4 --backend ${backend} ${RANKS}/finalising.ts`);
    expect(job).toEqual({ code: 0, stdout: "passed\n".repeat(4), stderr: "" });
  });
});

for (const ranks of by_tier({ main: [], full: [1, 2, 4] }))
  test(`mailboxes on ${ranks} ranks`, () => expect_cases(`-n ${ranks} ${RANKS}/cases.ts shm`));
