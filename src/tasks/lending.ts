// Jobs that cross between workers. A lender keeps each until it is answered, so that it can fail or
// repeat it after a death.
import type { LciError } from "../index.ts";
import type { LimitCode } from "./future.ts";
import { ANYWHERE, Flag, Job } from "./job.ts";
import { type Answer, type JobMessage, Kind } from "./messages.ts";
import { unpack_thrown } from "./packed_value.ts";
import { MAX_SHARE } from "./stealing.ts";
import { defined } from "./task.ts";
import type { Worker } from "./worker.ts";

export class Lending {
  /** By ticket. */
  readonly lent = new Map<number, Job>();
  readonly #worker: Worker;
  #tickets = 0;

  constructor(worker: Worker) {
    this.#worker = worker;
  }

  /** False if the job was cancelled, and so dropped. With `eager`, it does not wait for the flush. */
  lend(job: Job, to: number, eager: boolean): boolean {
    const { messenger, roster } = this.#worker;
    if (this.#worker.drop_if_cancelled(job)) return false;
    const { cancel_scopes, actor, retries, trace_id } = job;
    const ticket = this.#tickets++;
    job.place = to;
    job.lent_as = ticket;
    this.lent.set(ticket, job);
    const args = roster.is_pool ? job.args.map((arg) => messenger.exported(to, arg)) : job.args;
    const flags = job.flags & ~Flag.offload;
    const message: JobMessage = [Kind.job, ticket, job.family.branch.scope, flags, job.name, args];
    if (actor || cancel_scopes || retries || trace_id)
      message.push(actor, cancel_scopes, retries, trace_id);
    messenger.send(to, message, eager);
    const code = (job.abort_reason as LciError | undefined)?.code;
    if (code !== undefined) messenger.send(to, [Kind.abort, ticket, code as LimitCode]);
    return true;
  }

  on_job(from: number, message: JobMessage): void {
    const worker = this.#worker;
    const { messenger, roster, scopes } = worker;
    const [, ticket, scope, flags, name, sent, actor, cancel_scopes, retries, trace_id] = message;
    const args = roster.is_pool ? sent.map((arg) => messenger.imported(from, arg)) : sent;
    if (roster.lost.has(from)) return;
    const job = new Job(worker, scopes.enter(scope, from), name, defined.get(name), args, flags);
    job.lender = from;
    job.ticket = ticket;
    job.actor = actor;
    job.cancel_scopes = cancel_scopes;
    job.retries = retries ?? 0;
    job.trace_id = trace_id;
    scopes.hold(job.family);
    if (flags & Flag.limited) worker.cancellation.borrow(job);
    worker.queue.add(job);
    if (flags & Flag.pinned) return;
    worker.stats.stolen++;
    worker.stealing.on_stolen(from);
  }

  on_answer(from: number, message: Answer): void {
    const worker = this.#worker;
    const value = message[0] === Kind.result && worker.messenger.imported(from, message[3]);
    const job = this.lent.get(message[1]);
    if (job === undefined) return;
    this.#take_back(job);
    job.family.branch.has_escaping ||= message[2];
    if (message[0] === Kind.failure) {
      worker.fail(job, unpack_thrown(message[3]));
      return;
    }
    if (worker.supervisor && job.task) job.task._is_quick = message[4];
    worker.complete(job, value);
  }

  on_lost(worker: number): void {
    for (const job of this.lent.values()) {
      if (job.place !== worker) continue;
      this.#take_back(job);
      job.family.branch.dead_worker ??= worker;
      this.recover(job);
    }
  }

  /** For a job whose worker is gone. */
  recover(job: Job): void {
    const worker = this.#worker;
    const most = job.task?._max_retries ?? 0;
    if (job.retries < most) {
      worker.stats.retried++;
      job.retries++;
      job.place = ANYWHERE;
      job.flags &= ~Flag.pinned;
      worker.queue.stealable.push(job);
      return;
    }
    const remedy =
      most > 0 ? `it has had its ${most} retries` : "a retryable task would run elsewhere";
    const problem =
      job.actor === undefined
        ? `which was to run the task "${job.name}", is gone; ${remedy}`
        : `which had the actor of "${job.name}", is gone`;
    worker.fail(job, worker.roster.loss_error("spawn", job.place, problem));
  }

  /** Gives the thieves their share. A pool's owner runs nothing, so it gives all that they take. */
  share(): void {
    const { queue, stealing, supervisor } = this.#worker;
    if (supervisor === undefined) stealing.share(queue.length, this.#give);
    else
      while (queue.stealable.length > 0 && stealing.has_thief()) stealing.serve(this.#give_oldest);
  }

  #take_back(job: Job): void {
    this.lent.delete(job.lent_as);
    job.lent_as = -1;
  }

  readonly #give = (thief: number, count: number): number => {
    const { stealable } = this.#worker.queue;
    let given = 0;
    while (given < count && stealable.length > 0) {
      const job = stealable.pop();
      job.flags &= ~Flag.in_turn;
      if (this.lend(job, thief, false)) given++;
    }
    return given;
  };

  /** A pool's worker gets one job at a time, or its share of those that are known to be quick. */
  readonly #give_oldest = (thief: number): boolean => {
    const { stealable } = this.#worker.queue;
    const workers = this.#worker.roster.places.length;
    const share = Math.min(Math.ceil(stealable.length / workers), MAX_SHARE);
    const most = stealable.peek()?.task?._is_quick ? share : 1;
    let given = 0;
    do {
      if (this.lend(stealable.shift(), thief, false)) given++;
    } while (given < most && stealable.peek()?.task?._is_quick);
    return given > 0;
  };
}
