// The benchmarks that take seconds to warm up, however few their iterations.
import { expect, test } from "vitest";
import { execute, lci, output_of } from "../support/job.ts";

test("the stream benchmark gives a row for each of table III", async () => {
  const stdout = await output_of(
    lci("bench", "stream", "--size", "200k", "--iters", 4, "--random", "--json"),
  );
  const rows = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(rows.map(({ receives, sends }) => `${receives}:${sends}`).join(" ")).toBe(
    "1:1 2:2 4:4 8:8 16:16 32:32 2:1 4:2 8:4 16:8 32:16",
  );
  for (const row of rows) expect(row.direct_gb_s * row.dynamic_gb_s).toBeGreaterThan(0);
  expect(await lci("bench", "stream", "-n", 3)).toMatchObject({ code: 2 });
});

test("the graph benchmark reports both measurements", async () => {
  const stdout = await output_of(lci("bench", "graph", "--size", "64k", "--iters", 3, "--json"));
  const [latency, overlap] = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(latency.ratio).toBeCloseTo(latency.graph_us / latency.by_hand_us);
  expect(overlap).toMatchObject({
    hidden_in_place: expect.any(Number),
    hidden_offloaded: expect.any(Number),
  });
});

test("a long benchmark shows progress on a terminal, and nowhere else", async () => {
  const words = "bench pingpong --size 8,16 --iters 100";
  const command = `"$BUN" bin/lci.js ${words}`;
  const { stdout } = await execute(["script", "--quiet", "--command", command, "/dev/null"], {
    env: { BUN: process.execPath, TERM: "xterm" },
  });
  expect(stdout).toMatch(/pingpong: \d+ s/);
  // Whatever follows the progress line wipes it first.
  expect(stdout.replaceAll("\r\x1b[K", "\n")).not.toMatch(/pingpong: \d+ s./);
  expect(await lci(...words.split(" "))).toMatchObject({ code: 0, stderr: "" });
});
