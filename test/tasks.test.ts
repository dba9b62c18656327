import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, test } from "vitest";
import { lacks_hosts, on_hosts } from "./support/hosts.ts";
import { lacks } from "./support/job.ts";
import { expect_clean_end, ROUTES, run } from "./support/spawn.ts";

const RANKS = "test/ranks/tasks";
const scratch = mkdtempSync(join(tmpdir(), "lci-tasks-"));
const FEW_SEEDS = { TASK_SEEDS: "4" };
afterAll(() => rmSync(scratch, { recursive: true }));

/** The survivors pass their checks, and the only complaints are the launcher's about the dead. */
function expect_survival({ stdout, stderr }, deaths) {
  expect(stderr.trim().split("\n")).toEqual(
    Array(deaths).fill(expect.stringMatching(/^lci: rank \d+ was killed by SIGKILL$/)),
  );
  expect(stdout).toMatch(/finalised\n$/);
}

test.each(["-n 1", "-n 2 -t 2"])("tasks on %s", async (shape) => {
  expect_clean_end(await run(`${shape} ${RANKS}/cases.ts shm`));
});

test("jobs reach workers that do not steal from worker 0", async () => {
  const env = { ...FEW_SEEDS, TASK_CASES: "steal|seeded" };
  const result = await run(`-n 2 -t 5 ${RANKS}/cases.ts`, { env });
  expect_clean_end(result);
  expect(result.stdout.match(/^ok /gm)).toHaveLength(2);
});

for (const backend of ["ucx", "ucx:tcp", "ofi:shm", "ofi:tcp"]) {
  test.skipIf(lacks(backend))(`tasks on ${backend}`, async () => {
    const words = `-n 2 --backend ${backend} ${RANKS}/cases.ts ${ROUTES[backend]}`;
    expect_clean_end(await run(words, { env: FEW_SEEDS }));
  });
}

test.skipIf(lacks_hosts())("tasks across hosts", () => {
  const job = { hosts: 2, ranks_per_host: 1, threads: 2, env: FEW_SEEDS };
  expect_clean_end(on_hosts(job, `${RANKS}/cases.ts`, "ucx:tcp"));
});

test.each(["-n 3", "-t 3", "-n 2 -t 2"])("runs begin and end on %s", async (shape) => {
  expect_clean_end(await run(`${shape} ${RANKS}/lifecycle.ts`));
});

test.each([
  [3, 1, 1],
  [2, 2, 0],
  [2, 2, 3],
])(
  "-n %i -t %i does not wait for worker %i, which skips the run",
  async (ranks, threads, truant) => {
    const words = `-n ${ranks} -t ${threads} ${RANKS}/skipped.ts ${truant}`;
    expect_clean_end(await run(words), ranks * threads);
  },
);

describe("when ranks die", () => {
  test("each kind of loss has its outcome", async () => {
    expect_survival(await run(`-n 7 --keep-going ${RANKS}/deaths.ts`), 6);
  });

  for (const [backend, ranks, threads, seed] of [
    ["shm", 6, 1, 1],
    ["shm", 4, 2, 2],
    ["ucx:tcp", 3, 1, 3],
    ["ofi:tcp", 3, 1, 4],
  ]) {
    const shape = `-n ${ranks} -t ${threads} --backend ${backend}`;
    test.skipIf(lacks(backend))(`no task is lost unnoticed on ${shape}`, async () => {
      const words = `${shape} --keep-going ${RANKS}/random_deaths.ts ${scratch}/${seed} ${seed}`;
      expect_survival(await run(words), ranks - 1);
    });
  }
});
