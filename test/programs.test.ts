import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { lci, output_of, run } from "./support/job.ts";

test("the hello example", async () => {
  const lines = (await output_of(lci("run", "-n", 2, "examples/hello.ts"))).trim().split("\n");
  expect(lines.sort()).toEqual(["rank 0 heard from rank 1", "rank 1 heard from rank 0"]);
});

test("the active message example", async () => {
  expect(await lci("run", "-n", 3, "examples/active_messages.ts")).toEqual({
    code: 0,
    stdout: "3 greetings\n",
    stderr: "",
  });
});

test.each([
  [2, 1],
  [1, 2],
  [2, 2],
])("the ping-pong reports on %i ranks of %i threads", async (ranks, threads) => {
  const result = JSON.parse(
    await output_of(lci("bench", "pingpong", "-n", ranks, "-t", threads, "--iters", 200, "--json")),
  );
  expect(result).toMatchObject({ route: "shm", size: 8 });
  expect(result.median_us * result.per_second).toBeGreaterThan(0);
});

test.each([
  "pingpong --api am --size 0,20k",
  "pingpong --api value",
  "pingpong --wait await",
  "pingpong --builders fresh",
  "pingpong -t 2 --devices shared --api am",
  "pingpong -n 1 -t 2 --devices shared --progress-thread",
  "pingpong --progress-thread --wait block",
  "rate --api am",
  "bandwidth --size 64k",
  "put --memory array",
  "get",
  "atomic",
])("lci bench %s reports", async (words) => {
  const stdout = await output_of(lci("bench", ...words.split(" "), "--iters", 20, "--json"));
  for (const row of stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line)))
    expect(row.p99_us >= row.median_us && row.median_us > 0).toBe(true);
});

test("the ping-pong refuses a rank without a partner", async () => {
  expect(await lci("bench", "pingpong", "-n", 3)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("even"),
  });
});

test.each([
  ["README.md", "examples/hello.ts"],
  ["docs/tutorial.md", "examples/tuning.ts"],
  ["docs/threads.md", "examples/threads.ts"],
  ["docs/async.md", "examples/promises.ts"],
])("the code in %s is that of %s", (page, example) => {
  const blocks = [...readFileSync(page, "utf8").matchAll(/```ts\n(.*?)```/gs)];
  expect(blocks.length).toBeGreaterThan(0);
  for (const [, code] of blocks) expect(readFileSync(example, "utf8")).toContain(code);
});

test("the tutorial's example", async () => {
  expect(await output_of(lci("run", "-n", 2, "examples/tuning.ts"))).toBe("tags 0 7 8 8 9\n");
});

test("output passes through the launcher byte for byte", async () => {
  expect(await output_of(lci("run", "test/ranks/accents.ts"))).toBe("naïve µs ✓\n");
});

test("the example of threads", async () => {
  expect(await output_of(run("-n 2 -t 3 examples/threads.ts"))).toBe(
    "the squares add up to 332833500\n",
  );
});

test("the example of promises", async () => {
  expect(await output_of(run("-n 2 examples/promises.ts"))).toBe("mean 2\nLCI_TIMEOUT\n");
});
