import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { lci, output_of } from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";

const scratch = scratch_folders()();

test("the ping-pong sweeps, repeats and plots", async () => {
  const plot = `${scratch}/rate.svg`;
  const words = "bench pingpong -n 1,2 -t 1,2 --size 8 --iters 50 --repeat 2 --json --plot".split(
    " ",
  );
  const { code, stdout, stderr } = await lci(...words, plot);
  expect([code, stderr]).toEqual([0, expect.stringContaining("-n 1 -t 1 is left out")]);
  const rows = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(rows.map(({ ranks, threads }) => [ranks, threads])).toEqual([
    [1, 2],
    [2, 1],
    [2, 2],
  ]);
  expect(Object.keys(rows[0])).toEqual(
    expect.arrayContaining(["mode", "iterations", "mean_us", "mean_us_sd"]),
  );
  expect(readFileSync(plot, "utf8")).toMatch(/^<svg.*threads.*<\/svg>/s);
  expect(await output_of(lci("bench", "pingpong", "--help"))).toMatch(/one way/);
});
