// What the library says of waits that last, and of what it drops.
import { expect, test } from "vitest";
import { expect_clean_end, run } from "./support/job.ts";

const WAITS = "test/ranks/faults/waits.ts";

test("--timeout names the ranks that are outside the library, or finalising", async () => {
  const { code, stderr } = await run(`-n 2 --timeout 5 ${WAITS} outside`);
  expect(code).toBe(124);
  expect(stderr).toMatch(/rank 1 (thread 0 )?is outside the library/);
  expect(stderr).not.toContain("deadlock");
});

test("finalisation counts the messages that it drops, in one warning", async () => {
  const { code, stderr } = await run(`-n 2 ${WAITS} dropped`);
  expect(code).toBe(0);
  expect(stderr).toMatch(
    /^lci warn \[rank 1 thread 0\]: finalisation has dropped 4 messages[^\n]*\n$/,
  );
});

test("memory that is freed can be had again, under any limit", async () => {
  const wrapper = ["prlimit", `--fsize=${32 * 2 ** 20}`];
  expect_clean_end(await run("test/ranks/faults/memory_limits.ts", { wrapper }));
});
