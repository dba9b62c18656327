import { test } from "vitest";
import { expect_cases, expect_clean_end, run } from "./support/job.ts";

const RANKS = "test/ranks/layers";

test("threads join a graph any number of times", async () => {
  expect_clean_end(await run(`--graph ${RANKS}/rejoining.txt ${RANKS}/rejoining.ts`), 3);
});

test.each(["bun", "node"])("a Duplex stands in for a net.Socket on %s", (runtime) =>
  expect_cases(`--runtime ${runtime} ${RANKS}/socket.ts`, { env: { LCI_TEST_RUNTIMES: runtime } }),
);
