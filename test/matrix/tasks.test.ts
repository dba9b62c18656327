import { join } from "node:path";
import { expect, test } from "vitest";
import { describe_backends, expect_cases, expect_clean_end, run } from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";

const RANKS = "test/ranks/tasks";
const new_folder = scratch_folders();
/** Ranks, threads and a seed. */
const RANDOM_DEATHS = {
  shm: [
    [6, 1, 1],
    [4, 2, 2],
  ],
  "ucx:tcp": [[3, 1, 3]],
  "ofi:tcp": [[3, 1, 4]],
};

/** The survivors pass their checks, and the only complaints are the launcher's about the dead. */
function expect_survival({ stdout, stderr }, deaths) {
  expect(stderr.trim().split("\n")).toEqual(
    Array(deaths).fill(expect.stringMatching(/^lci: rank \d+ was killed by SIGKILL$/)),
  );
  expect(stdout).toMatch(/finalised\n$/);
}

describe_backends((backend, route) => {
  const env = backend === "shm" ? {} : { TASK_SEEDS: "4" };
  test.each(backend === "shm" ? ["-n 1", "-n 2 -t 2"] : ["-n 2"])("tasks on %s", (shape) =>
    expect_cases(`${shape} --backend ${backend} ${RANKS}/cases.ts ${route}`, { env }),
  );

  test.each(backend === "shm" ? ["-n 1", "-n 2 -t 2"] : ["-n 2"])(
    "cancelling, refs and actors on %s",
    (shape) => expect_cases(`${shape} --backend ${backend} ${RANKS}/features.ts ${route}`),
  );

  test("a pool spans the ranks", async () => {
    expect_clean_end(await run(`-n 2 -t 2 --backend ${backend} ${RANKS}/pool.ts 2`));
  });

  if (backend === "shm")
    test("each kind of loss has its outcome", async () => {
      expect_survival(await run(`-n 7 --keep-going ${RANKS}/deaths.ts`), 6);
    });

  for (const [ranks, threads, seed] of RANDOM_DEATHS[backend] ?? []) {
    test(`no task is lost unnoticed on -n ${ranks} -t ${threads}`, async () => {
      const job = `-n ${ranks} -t ${threads} --backend ${backend} --keep-going`;
      const args = [join(new_folder(), "log"), seed];
      expect_survival(await run(`${job} ${RANKS}/random_deaths.ts`, { args }), ranks - 1);
    });
  }
});
