import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { describe, expect, test } from "vitest";
import { lci, output_of } from "./support/job.ts";

const run = (...args) => lci("run", "--timeout", 100, ...args);
const range = (length) => [...Array(length).keys()];

describe.each(["in_place", "offload"])("%s", (place) => {
  describe.each([2, 3])("the use cases on %i ranks", (n) => {
    async function example(name, ...args) {
      const flags = place === "offload" ? ["--offload"] : [];
      const result = await run("-n", n, `examples/graph/${name}.ts`, ...args, ...flags);
      expect(result).toMatchObject({ code: 0, stderr: "" });
      return result.stdout.split("\n").slice(0, -1).sort();
    }
    const back = (rank, hops) => (rank + (n - 1) * hops) % n;

    test("overlap", async () => {
      expect(await example("overlap")).toEqual(
        range(n).map(
          (me) => `rank ${me} got the data of ranks ${back(me, 1)}, ${me}, ${back(me, 5)}`,
        ),
      );
    });

    test("unknown size", async () => {
      expect(await example("unknown_size")).toEqual(
        range(n).map(
          (me) => `rank ${me} got ${100_000 * (back(me, 1) + 1)} bytes of ${back(me, 1) + 1}`,
        ),
      );
    });

    test("prefetch", async () => {
      expect(await example("prefetch")).toEqual(
        range(n).flatMap((me) => [
          `rank ${me} has 100000 times step 2`,
          `rank ${me} has 50000 times step 1`,
        ]),
      );
    });

    test("checkpoint", async () => {
      const folder = mkdtempSync(`${tmpdir()}/lci-checkpoint-`);
      try {
        await example("checkpoint", folder);
        for (const step of [1, 2]) {
          const { buffer } = Uint8Array.from(readFileSync(`${folder}/step${step}.bin`));
          const blocks = range(3).flatMap((field) =>
            range(n).map((rank) => 100 * step + 10 * field + rank),
          );
          expect([...new Float64Array(buffer)]).toEqual(
            blocks.flatMap((value) => Array(1000).fill(value)),
          );
        }
      } finally {
        rmSync(folder, { recursive: true });
      }
    });

    test("conditional", async () => {
      const times = range(4).filter((time) => time + n - 1 <= 3);
      expect(await example("conditional")).toEqual(
        range(n).flatMap((me) =>
          times.map((time) => `rank ${me} heard ${back(me, 1)} at time ${time}`),
        ),
      );
    });
  });
});

test.each([
  ["finalisation", 2, 1],
  ["exit_without_finalising", 2, 1],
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

test("the benchmark reports both measurements", async () => {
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

test("the manual's code is that of an example", () => {
  const [, code] = /```ts\n(.*?)```/s.exec(readFileSync("docs/graph.md", "utf8"));
  expect(readFileSync("examples/graph/unknown_size.ts", "utf8")).toContain(code);
});
