// A worker's lines in `dump_state()`.
import { Future } from "./future.ts";
import type { Job } from "./job.ts";
import type { Worker } from "./worker.ts";

function title({ name, spawner, lender, worker }: Job): string {
  const origin = lender < 0 ? spawner && `"${spawner}"` : worker.roster.describe(lender);
  return `task "${name}"${origin ? ` from ${origin}` : ""}`;
}

function causes(awaited: unknown[]): string {
  const names = awaited
    .filter((one) => !(one instanceof Future && one._is_settled))
    .map((one) => (one instanceof Future && one._task ? `task "${one._task}"` : "a promise"));
  return [...new Set(names)].join(", ") || "an earlier call to its actor";
}

export function* describe_tasks(worker: Worker): Generator<string> {
  const { roster } = worker;
  for (const absent of worker.absent)
    yield `run_tasks waits for ${roster.describe(absent)} to call it`;
  for (const job of worker.runner.running()) yield `${title(job)} is running`;
  for (const job of worker.lending.lent.values())
    yield `${title(job)} was sent to ${roster.describe(job.place)}, and has not ended`;
  for (const [job, awaited] of worker.waiting)
    yield `${title(job)} waits for ${awaited === undefined ? "the value of a ref" : causes(awaited)}`;
  for (const [job, current] of worker.actors.blocked())
    yield `${title(job)} waits for its actor, which runs "${current.name}"`;
  for (const job of worker.queue.all()) yield `${title(job)} waits for a free worker`;
  for (const child of worker.scopes.children())
    yield `a scope waits for tasks on ${roster.describe(child)}`;
}
