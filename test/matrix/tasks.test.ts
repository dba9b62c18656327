import { join } from "node:path";
import { expect, test } from "vitest";
import {
  by_tier,
  describe_backends,
  expect_cases,
  expect_clean_end,
  lacks,
  run,
} from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";

const RANKS = "test/ranks/tasks";
const new_folder = scratch_folders();
/** The backend, ranks, threads and a seed. */
const RANDOM_DEATHS = by_tier({
  main: [["shm", 4, 2, 2]],
  full: [
    ["shm", 6, 1, 1],
    ["ucx:tcp", 3, 1, 3],
    ["ofi:tcp", 3, 1, 4],
  ],
});

/** The survivors pass their checks, and the only complaints are the launcher's about the dead. */
function expect_survival({ stdout, stderr }, deaths) {
  expect(stderr.trim().split("\n")).toEqual(
    Array(deaths).fill(expect.stringMatching(/^lci: rank \d+ was killed by SIGKILL$/)),
  );
  expect(stdout).toMatch(/finalised\n$/);
}

describe_backends((backend, route) => {
  const env = backend === "shm" ? {} : { TASK_SEEDS: "4" };
  const shape = backend === "shm" ? "-n 2 -t 2" : "-n 2";
  test("tasks", () =>
    expect_cases(`${shape} --backend ${backend} ${RANKS}/cases.ts ${route}`, { env }));

  test("cancelling, refs and actors", () =>
    expect_cases(`${shape} --backend ${backend} ${RANKS}/features.ts ${route}`));

  test("a pool spans the ranks", async () => {
    expect_clean_end(await run(`-n 2 -t 2 --backend ${backend} ${RANKS}/pool.ts 2`));
  });

  if (backend === "shm")
    test("each kind of loss has its outcome", async () => {
      expect_survival(await run(`-n 7 --keep-going ${RANKS}/deaths.ts`), 6);
    });
});

test.each(by_tier({ main: ["-n 2 -t 2"], full: ["-n 3", "-t 3"] }))(
  "runs begin and end on %s",
  async (shape) => {
    expect_clean_end(await run(`${shape} ${RANKS}/lifecycle.ts`));
  },
);

test.each(
  by_tier({
    main: [[3, 1, 1]],
    full: [
      [2, 2, 0],
      [2, 2, 3],
    ],
  }),
)(
  "-n %i -t %i does not wait for worker %i, which skips the run",
  async (ranks, threads, skipper) => {
    const words = `-n ${ranks} -t ${threads} ${RANKS}/skipped.ts ${skipper}`;
    expect_clean_end(await run(words), ranks * threads);
  },
);

for (const [backend, ranks, threads, seed] of RANDOM_DEATHS) {
  test.skipIf(lacks(backend))(
    `no task is lost unnoticed on -n ${ranks} -t ${threads} over ${backend}`,
    async () => {
      const job = `-n ${ranks} -t ${threads} --backend ${backend} --keep-going`;
      const args = [join(new_folder(), "log"), seed];
      expect_survival(await run(`${job} ${RANKS}/random_deaths.ts`, { args }), ranks - 1);
    },
  );
}

for (const name of by_tier({ main: [], full: ["cases", "features"] }))
  test(`the ${name} of tasks on one worker`, () => expect_cases(`${RANKS}/${name}.ts shm`));
