import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { Worker } from "node:worker_threads";
import { expect } from "vitest";
import { BUN, execute } from "../../support/job.ts";

const TASKS = fileURLToPath(new URL("./tasks.ts", import.meta.url));

/** Runs a function of tasks.ts in a new thread, which sees the same heap, and gives its result. */
export async function in_thread(task, ...args) {
  const worker = new Worker(TASKS, { workerData: [task, ...args] });
  const [[result]] = await Promise.all([once(worker, "message"), once(worker, "exit")]);
  return result;
}

/** A function of tasks.ts must break this invariant, which ends its process. */
export async function expect_assertion(task, invariant) {
  const no_core_file = ["prlimit", "--core=0"];
  expect(await execute([...no_core_file, BUN, TASKS, task])).toMatchObject({
    code: null,
    stderr: expect.stringContaining(`assertion failed: ${invariant}`),
  });
}
