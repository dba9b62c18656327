import { expect, test } from "vitest";
import { describe_backends, expect_cases, run } from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";

const RANKS = "test/ranks/layers";
const new_folder = scratch_folders();

describe_backends((backend, route) => {
  const job = `--backend ${backend} ${RANKS}`;

  test("every layer's builders are tokens", () => expect_cases(`-n 2 ${job}/tokens.ts ${route}`));

  test("a collective step that fails on one rank fails on all", () =>
    expect_cases(`-n 3 ${job}/turns.ts ${route}`, { args: [new_folder()] }));

  test("time-outs name their peer, and leave nothing behind", () =>
    expect_cases(`-n 2 ${job}/timeouts.ts ${route}`, { args: [new_folder()] }));

  test("the symmetric heap has teams, waits for many, and a first-come lock", () =>
    expect_cases(`-n 4 --backend ${backend} test/ranks/shmem/teams.ts ${route}`));

  test.each(["finalises", "dies"])(
    "a wait fails when the last who could end it %s",
    async (fate) => {
      const { stdout, stderr } = await run(`-n 3 --keep-going ${job}/abandoned.ts ${fate}`);
      expect(stdout, stderr).toBe("passed\n");
    },
  );
});
