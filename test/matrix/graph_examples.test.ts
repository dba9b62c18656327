import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { by_tier, output_of, run } from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";

const new_folder = scratch_folders();
const range = (length) => [...Array(length).keys()];
const SHAPES = by_tier({
  main: [["offload", 2]],
  full: [
    ["in_place", 2],
    ["in_place", 3],
    ["offload", 3],
  ],
});

describe.each(SHAPES)("the use cases, %s on %i ranks", (place, n) => {
  async function example(name, ...args) {
    const flags = place === "offload" ? ["--offload"] : [];
    const stdout = await output_of(
      run(`-n ${n} examples/graph/${name}.ts`, { args: [...args, ...flags] }),
    );
    return stdout.split("\n").slice(0, -1).sort();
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
    const folder = new_folder();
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
