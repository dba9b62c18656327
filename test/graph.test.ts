import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { lci } from "./support/job.ts";

const run = (...args) => lci("run", "--timeout", 100, ...args);

test.each([
  ["finalisation", 2, 1],
  ["exit_without_finalising", 2, 1],
  ["run_outlasts_its_peer", 2, 1],
  ["dead_offload_thread", 1, 1],
  ["threads", 2, 2],
])("endings: %s", async (name, ranks, threads) => {
  expect(await run("-n", ranks, "-t", threads, "test/ranks/graph/endings.ts", name)).toEqual({
    code: 0,
    stdout: "ended well\n".repeat(ranks * threads),
    stderr: "",
  });
});

test("endings: a peer dies", async () => {
  const result = await run("-n", 2, "--keep-going", "test/ranks/graph/endings.ts", "dead_peer");
  expect(result.stdout).toBe("ended well\n");
});

test("the manual's code is that of an example", () => {
  const [, code] = /```ts\n(.*?)```/s.exec(readFileSync("docs/graph.md", "utf8"));
  expect(readFileSync("examples/graph/unknown_size.ts", "utf8")).toContain(code);
});
