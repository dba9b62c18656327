import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { describe, expect, test } from "vitest";
import { lacks, lci, lci_with } from "./support/job.ts";
import { expect_clean_end, ROUTES } from "./support/spawn.ts";

const run = (...args) => lci("run", "--timeout", 100, ...args);
const range = (length) => [...Array(length).keys()];

describe.each(["in_place", "offload"])("%s", (place) => {
  for (const [backend, ranks] of [
    ["shm", 3],
    ["ucx", 2],
    ["ucx:tcp", 2],
    ["ofi:shm", 2],
    ["ofi:tcp", 2],
  ]) {
    test.skipIf(lacks(backend))(`graphs and streams on ${ranks} ranks over ${backend}`, () => {
      const route = ROUTES[backend];
      const result = run(
        "-n",
        ranks,
        "--backend",
        backend,
        "test/ranks/graph/cases.ts",
        route,
        place,
      );
      expect_clean_end(result);
    });
  }

  describe.each([2, 3])("the use cases on %i ranks", (n) => {
    function example(name, ...args) {
      const flags = place === "offload" ? ["--offload"] : [];
      const result = run("-n", n, `examples/graph/${name}.ts`, ...args, ...flags);
      expect(result).toMatchObject({ code: 0, stderr: "" });
      return result.stdout.split("\n").slice(0, -1).sort();
    }
    const back = (rank, hops) => (rank + (n - 1) * hops) % n;

    test("overlap", () => {
      expect(example("overlap")).toEqual(
        range(n).map(
          (me) => `rank ${me} got the data of ranks ${back(me, 1)}, ${me}, ${back(me, 5)}`,
        ),
      );
    });

    test("unknown size", () => {
      expect(example("unknown_size")).toEqual(
        range(n).map(
          (me) => `rank ${me} got ${100_000 * (back(me, 1) + 1)} bytes of ${back(me, 1) + 1}`,
        ),
      );
    });

    test("prefetch", () => {
      expect(example("prefetch")).toEqual(
        range(n).flatMap((me) => [
          `rank ${me} has 100000 times step 2`,
          `rank ${me} has 50000 times step 1`,
        ]),
      );
    });

    test("checkpoint", () => {
      const folder = mkdtempSync(`${tmpdir()}/lci-checkpoint-`);
      try {
        example("checkpoint", folder);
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

    test("conditional", () => {
      const times = range(4).filter((time) => time + n - 1 <= 3);
      expect(example("conditional")).toEqual(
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
])("endings: %s", (name, ranks, threads) => {
  expect(run("-n", ranks, "-t", threads, "test/ranks/graph/endings.ts", name)).toEqual({
    code: 0,
    stdout: "ended well\n".repeat(ranks * threads),
    stderr: "",
  });
});

test("graphs and streams are offloaded on Node, and talk to those on Bun", () => {
  const words = "run -n 2 --timeout 100 --runtime node,bun test/ranks/graph/cases.ts shm offload";
  expect_clean_end(lci_with({ LCI_TEST_RUNTIMES: "node,bun" }, ...words.split(" ")));
});

test("Node loads a callback's TypeScript in place", () => {
  const result = run("--runtime", "node", "examples/graph/prefetch.ts");
  expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining("100000 times step 2") });
});

test("endings: a peer dies", () => {
  const result = run("-n", 2, "--keep-going", "test/ranks/graph/endings.ts", "dead_peer");
  expect(result.stdout).toBe("ended well\n");
});

test("the benchmark reports both measurements", () => {
  const { stdout } = lci("bench", "graph", "--size", "64k", "--iters", 3, "--json");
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
