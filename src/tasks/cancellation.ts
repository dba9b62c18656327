// News of a time-out or an abort: for one task, it follows the task; for a scope, it goes to all.
import { limit_error } from "../layer/errors.ts";
import type { LimitCode } from "./future.ts";
import type { Job } from "./job.ts";
import { Kind } from "./messages.ts";
import type { Worker } from "./worker.ts";

export class Cancellation {
  readonly #worker: Worker;
  /** The cancelled scopes that have not ended. */
  readonly #scopes = new Map<number, Error>();
  /** The borrowed jobs that have a limit, by lender and ticket. */
  readonly #borrowed = new Map<string, Job>();

  constructor(worker: Worker) {
    this.#worker = worker;
  }

  /** Why a scope around the job was cancelled, if one was. */
  scope_reason({ cancel_scopes }: Job): Error | undefined {
    if (cancel_scopes === undefined || this.#scopes.size === 0) return undefined;
    for (const scope of cancel_scopes) if (this.#scopes.has(scope)) return this.#scopes.get(scope);
    return undefined;
  }

  has_cancelled_scopes(): boolean {
    return this.#scopes.size > 0;
  }

  /** At the scope's home. Without `code`, the scope has ended and all may forget it. */
  announce(scope: number, code?: LimitCode): void {
    const { messenger, roster } = this.#worker;
    for (const other of roster.others()) messenger.send(other, [Kind.cancel, scope, code]);
    messenger.flush();
    this.on_cancel(scope, code);
  }

  on_cancel(scope: number, code: LimitCode | undefined): void {
    if (code === undefined) {
      this.#scopes.delete(scope);
      return;
    }
    const reason = limit_error("spawn", code);
    this.#scopes.set(scope, reason);
    const { runner, waiting } = this.#worker;
    for (const job of runner.running())
      if (job.cancel_scopes?.includes(scope)) signal_abort(job, reason);
    for (const job of waiting.keys())
      if (job.cancel_scopes?.includes(scope)) job.future?._reject(reason);
  }

  borrow(job: Job): void {
    this.#borrowed.set(`${job.lender} ${job.ticket}`, job);
  }

  forget(job: Job): void {
    this.#borrowed.delete(`${job.lender} ${job.ticket}`);
  }

  abort(job: Job, code: LimitCode): void {
    signal_abort(job, limit_error("spawn", code));
    if (job.lent_as < 0) return;
    this.#worker.messenger.send(job.place, [Kind.abort, job.lent_as, code]);
    this.#worker.messenger.flush();
  }

  on_abort(lender: number, ticket: number, code: LimitCode): void {
    const job = this.#borrowed.get(`${lender} ${ticket}`);
    if (job !== undefined) this.abort(job, code);
  }

  /** A task that computes lets no message in, so this looks for them. */
  signal_of(job: Job): AbortSignal {
    job.controller ??= new AbortController();
    if (!job.controller.signal.aborted) {
      if (this.#worker.runner.is_running(job)) this.#worker.messenger.read();
      const reason = job.abort_reason ?? this.scope_reason(job);
      if (reason !== undefined) job.controller.abort(reason);
    }
    return job.controller.signal;
  }
}

/** The user's listeners run later, and not amid the worker's own work. */
function signal_abort(job: Job, reason: Error): void {
  job.abort_reason ??= reason;
  if (job.controller !== undefined) queueMicrotask(() => job.controller?.abort(job.abort_reason));
}
