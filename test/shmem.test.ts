import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { lci, output_of, run } from "./support/job.ts";

test("each thread index has a heap of its own, on which GUPS is right", async () => {
  const job = await run("-n 3 -t 2 examples/gups.ts 10");
  expect(job).toMatchObject({ code: 0, stderr: "" });
  expect(job.stdout.match(/^12288 updates, 0 wrong words, /gm)).toHaveLength(2);
});

test("the manual's program", async () => {
  const [, code] = /```ts\n(.*?)```/s.exec(readFileSync("docs/shmem.md", "utf8"));
  expect(readFileSync("test/ranks/shmem/manual.ts", "utf8")).toBe(code);
  const stdout = await output_of(run("-n 2 test/ranks/shmem/manual.ts"));
  expect(stdout.trim().split("\n").sort()).toEqual(["rank 0 got 1,2,3", "rank 1 got 0,2,3"]);
});

test("the benchmark reports puts and gets", async () => {
  const stdout = await output_of(lci("bench", "shmem", "--size", 64, "--iters", 20, "--json"));
  const rows = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(rows.map(({ operation }) => operation)).toEqual(["put", "get"]);
  for (const row of rows) expect(row.ratio).toBeGreaterThan(0);
});
