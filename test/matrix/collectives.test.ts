import { join } from "node:path";
import { expect, test } from "vitest";
import { by_tier, describe_backends, expect_cases, expect_clean_end, run } from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";

const new_folder = scratch_folders();
const program = (name) => `test/ranks/collective_${name}.ts`;

describe_backends((backend, route) => {
  const ways = backend === "shm" ? ["before", "inside", "leaves"] : ["inside"];
  test.each(ways)("survivors go on without a rank that goes: %s", async (way) => {
    const result = await run(`-n 5 --keep-going --backend ${backend} ${program("endings")} ${way}`);
    expect(result.stdout, result.stderr).toBe("finalised\n".repeat(3));
  });

  test("peers need nothing of a rank that has returned", async () => {
    const args = [join(new_folder(), "tally")];
    expect_clean_end(await run(`-n 3 --backend ${backend} ${program("returns")}`, { args }), 3);
  });

  if (backend !== "shm")
    test("options of collectives, and memory that crosses threads", async () => {
      await expect_cases(`-n 2 -t 2 --backend ${backend} ${program("options")}`, { finalised: 4 });
      expect_clean_end(await run(`-t 2 --backend ${backend} test/ranks/lent_memory.ts`), 2);
    });

  if (backend.endsWith("tcp"))
    test("every algorithm", () =>
      expect_cases(`-n 3 --backend ${backend} ${program("algorithms")} ${route}`));
});

test.each(by_tier({ main: [1, 2], full: [5, 8] }))("every algorithm on %i ranks", (ranks) =>
  expect_cases(`-n ${ranks} ${program("algorithms")} shm`),
);

// test/core has three ranks.
for (const ranks of by_tier({ main: [], full: [2, 5] }))
  test(`types, forms, teams and mistakes on ${ranks} ranks`, () =>
    expect_cases(`-n ${ranks} ${program("usage")} shm`));

test.each(by_tier({ main: [[2, 3]], full: [[8, 1]] }))(
  "many barriers and a restart on %i ranks of %i threads",
  async (ranks, threads) => {
    expect_clean_end(await run(`-n ${ranks} -t ${threads} ${program("threads")}`), ranks * threads);
  },
);

test.each(
  by_tier({
    main: [["-n 2 -t 2", 4]],
    full: [
      ["-n 1", 1],
      ["-n 5", 5],
      ["-t 3 --runtime node", 3],
    ],
  }),
)("options of collectives: %s", (flags, finalised) =>
  expect_cases(`${flags} ${program("options")}`, { finalised }),
);
