import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ALIGNMENT, Allocator } from "../src/shmem/allocator.ts";
import { lacks_hosts, on_hosts } from "./support/hosts.ts";
import { lacks, lci } from "./support/job.ts";
import { expect_clean_end, ROUTES, run } from "./support/spawn.ts";

for (const [backend, route] of Object.entries(ROUTES)) {
  describe.skipIf(lacks(backend))(backend, () => {
    test.each(backend === "shm" ? [1, 4] : [2])("a symmetric heap on %i ranks", async (ranks) => {
      expect_clean_end(
        await run(`-n ${ranks} --backend ${backend} test/ranks/shmem/cases.ts ${route}`),
      );
    });

    test("the death of a rank is an error, and the others go on", async () => {
      const job = await run(`-n 3 --backend ${backend} --keep-going test/ranks/shmem/failures.ts`);
      expect(job.stdout, job.stderr).toBe("passed\npassed\n");
    });
  });
}

test("each thread index has a heap of its own, on which GUPS is right", async () => {
  const job = await run("-n 3 -t 2 examples/gups.ts 10");
  expect(job).toMatchObject({ code: 0, stderr: "" });
  expect(job.stdout.match(/^12288 updates, 0 wrong words, /gm)).toHaveLength(2);
});

test.skipIf(lacks("ucx") || lacks_hosts())("stores meet messages on two hosts of two ranks", () => {
  const shape = { hosts: 2, ranks_per_host: 2 };
  expect_clean_end(on_hosts(shape, "test/ranks/shmem/cases.ts", "ucx:tcp/2"));
});

test("ranks of Node and of Bun share a heap", async () => {
  const env = { LCI_TEST_RUNTIMES: "node,bun" };
  expect_clean_end(await run("-n 2 --runtime node,bun test/ranks/shmem/cases.ts shm", { env }));
});

test("the manual's program", async () => {
  const [, code] = /```ts\n(.*?)```/s.exec(readFileSync("docs/shmem.md", "utf8"));
  expect(readFileSync("test/ranks/shmem/manual.ts", "utf8")).toBe(code);
  const { stdout } = await run("-n 2 test/ranks/shmem/manual.ts");
  expect(stdout.trim().split("\n").sort()).toEqual(["rank 0 got 1,2,3", "rank 1 got 0,2,3"]);
});

test("blocks never overlap, and one is refused only if no gap holds it", () => {
  const LINES = 32;
  const actions = fc.array(fc.tuple(fc.boolean(), fc.nat(8 * ALIGNMENT)), { maxLength: 60 });
  const property = fc.property(actions, (steps) => {
    const allocator = new Allocator(LINES * ALIGNMENT);
    const lines = Array(LINES).fill(".");
    const lines_of = (size) => Math.ceil(size / ALIGNMENT) || 1;
    const paint = ({ start, size }, mark) =>
      lines.fill(mark, start / ALIGNMENT, start / ALIGNMENT + lines_of(size));
    const live = [];
    for (const [frees, size] of steps) {
      if (frees && live.length > 0) {
        const [block] = live.splice(size % live.length, 1);
        allocator.give(block);
        paint(block, ".");
      } else {
        const line = lines.join("").indexOf(".".repeat(lines_of(size)));
        expect(allocator.find(size)).toBe(line < 0 ? -1 : line * ALIGNMENT);
        if (line >= 0) paint(live[live.push(allocator.take(line * ALIGNMENT, size)) - 1], "x");
      }
      expect(allocator.used).toBe(lines.filter((mark) => mark === "x").length * ALIGNMENT);
    }
    for (const block of live) expect(allocator.holding(block.start, block.size)).toBe(block);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test("the benchmark reports puts and gets", () => {
  const job = lci("bench", "shmem", "--size", 64, "--iters", 20, "--json");
  const rows = job.stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(rows.map(({ operation }) => operation)).toEqual(["put", "get"]);
  for (const row of rows) expect(row.ratio).toBeGreaterThan(0);
});
