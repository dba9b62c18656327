// Calls the function of a job, and reports how it ended.
import { is_thenable } from "./future.ts";
import { contexts, Flag, type Job } from "./job.ts";
import { is_ref, type PackedValue, pack, unpack } from "./packed_value.ts";
import { TaskError } from "./task.ts";
import type { Worker } from "./worker.ts";

type Fn = (...args: unknown[]) => unknown;

/** For a chunk of a `map`. */
function call_each(fn: Fn, items: unknown[]): unknown {
  const results: unknown[] = [];
  try {
    for (const item of items) results.push(fn(item));
  } catch (error) {
    results.push(Promise.reject(error));
  }
  return results.some(is_thenable) ? Promise.all(results) : results;
}

export class Runner {
  readonly #worker: Worker;
  /** The tasks that have started, and await something. */
  readonly #suspended = new Set<Job>();
  #current: Job | undefined = undefined;

  constructor(worker: Worker) {
    this.#worker = worker;
  }

  has_suspended(): boolean {
    return this.#suspended.size > 0;
  }

  is_running(job: Job): boolean {
    return job === this.#current || this.#suspended.has(job);
  }

  running(): Job[] {
    return [...(this.#current ? [this.#current] : []), ...this.#suspended];
  }

  /** False if the task awaits something. The values of its refs must be here. */
  run(job: Job, fn: Fn): boolean {
    const { tracer } = this.#worker;
    const began = tracer?.now();
    let result: unknown;
    let is_pending: boolean;
    this.#current = job;
    try {
      const args = job.args.map(this.#open);
      result =
        job.flags & Flag.chunk
          ? contexts.run(job, call_each, fn, args)
          : contexts.run(job, fn, ...args);
      is_pending = is_thenable(result);
    } catch (error) {
      this.#threw(job, error);
      return true;
    } finally {
      this.#current = undefined;
      tracer?.slice(job.name, began as number, "in", job.trace_id);
    }
    if (!is_pending) {
      this.#returned(job, result);
      return true;
    }
    this.#suspended.add(job);
    Promise.resolve(result).then(
      (value) => this.#suspended.delete(job) && this.#returned(job, value),
      (error) => this.#suspended.delete(job) && this.#threw(job, error),
    );
    return false;
  }

  readonly #open = (arg: PackedValue): unknown =>
    unpack(is_ref(arg) ? this.#worker.objects.get(arg.ref) : arg, this.#worker);

  #returned(job: Job, value: unknown): void {
    const worker = this.#worker;
    let packed: PackedValue;
    try {
      packed = pack(value, worker, "the result", job.name);
    } catch (error) {
      this.#threw(job, error);
      return;
    }
    if (job.flags & Flag.keep) packed = pack(worker.objects.put(packed), worker, "store");
    worker.complete(job, packed);
  }

  /** A child's failure passes through its ancestors as it is, so it still tells where it began. */
  #threw(job: Job, error: unknown): void {
    const { roster } = this.#worker;
    const wrap = (cause: unknown) =>
      new TaskError(job.name, roster.rank_of(roster.me), roster.thread_of(roster.me), cause);
    let failure: TaskError;
    try {
      failure = error instanceof TaskError ? error : wrap(error);
    } catch (cause) {
      failure = wrap(new Error("what it threw cannot be read", { cause }));
    }
    this.#worker.fail(job, failure);
  }
}
