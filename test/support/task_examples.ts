import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { lci, output_of } from "./job.ts";
import { scratch_folders } from "./scratch.ts";

/** Declares the tests of the task examples. `start` runs a script and its words on four workers. */
export function test_examples(start) {
  const scratch = scratch_folders()();

  test.each([
    ["-t 1 -a 3 -d 10 -b 4 -r 19", 4130071, 10, 3305118],
    ["-t 0 -b 2000 -q 0.124875 -m 8 -r 42", 4112897, 1572, 3599034],
  ])("UTS %s has the published size", async (flags, nodes, depth, leaves) => {
    const output = await output_of(start("examples/uts.ts", ...flags.split(" ")));
    expect(output).toContain(`nodes ${nodes}, depth ${depth}, leaves ${leaves},`);
    const shares = [...output.matchAll(/: (\d+) nodes/g)].map(([, share]) => Number(share));
    expect(shares.filter((share) => share > 0)).toHaveLength(4);
    expect(shares.reduce((a, b) => a + b)).toBe(nodes);
  });

  test("Cholesky's residual is small, with large, small and ragged tiles", async () => {
    const output = await output_of(start("examples/cholesky.ts", "--size", 333, "--tile", 72));
    expect(Number(/residual (\S+),/.exec(output)[1])).toBeLessThan(1e-14);
  });

  test("the heat stencil draws what one worker draws", async () => {
    const words = (name) => [
      "examples/heat.ts",
      "--size",
      61,
      "--steps",
      90,
      "--out",
      `${scratch}/${name}`,
    ];
    expect(await output_of(start(...words("many")))).toMatch(/^2 x 2 blocks.*equal to the serial/);
    await output_of(lci("run", ...words("one")));
    const picture = readFileSync(`${scratch}/many`);
    expect(picture.equals(readFileSync(`${scratch}/one`))).toBe(true);
    expect([picture.toString("latin1", 0, 2), picture.length]).toEqual(["BM", 54 + 184 * 61]);
    expect(new Set(picture).size).toBeGreaterThan(200);
  });
}
