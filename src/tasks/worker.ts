// One thread's part of a run: its jobs, and the loop that reads messages, shares jobs and runs them.
import { AsyncLocalStorage } from "node:async_hooks";
import { setImmediate } from "node:timers/promises";
import * as lci from "../index.ts";

import { type Future, is_thenable } from "./future.ts";
import { Kind, type Message } from "./messages.ts";
import { Messenger, type Reader } from "./messenger.ts";
import { type PackedValue, pack, pack_thrown, unpack, unpack_thrown } from "./packed_value.ts";
import { type Family, Scopes } from "./scopes.ts";
import { Stealing } from "./stealing.ts";
import { defined, TaskError, unknown_task } from "./task.ts";

/** Messages wait for tasks that are known to be quick, for this long in all. */
const SLICE_MS = 0.05;
/** Timers and I/O get a turn this often. */
const TURN_MS = 1;
/** About as many promise steps as lie between a result and the spawn that follows from it. */
const STEPS_TO_REACT = 12;
const MAX_REACTIONS = 256;
/** How long a worker that gives up tries to tell the others. */
const LEAVE_TIMEOUT_MS = 1000;
export const ANYWHERE = -1;

/** What one thread has done in its latest run. */
export interface TaskStats {
  /** Tasks that it started. */
  ran: number;
  /** Tasks that it took from other workers because it was idle. */
  stolen: number;
  /** Tasks that it queued again because their worker had died. */
  retried: number;
}

/** What running code spawns under. */
export interface Context {
  readonly worker: Worker;
  readonly family: Family;
  readonly is_task: boolean;
}

/** One call of a task. It is the context of that call, too. */
export interface Job extends Context {
  readonly name: string;
  args: PackedValue[];
  /** The worker that it is pinned or lent to, or `ANYWHERE`. */
  place: number;
  /** Where the result goes: to a future here, or else to the lender, with its ticket. */
  readonly future: Future | null;
  readonly lender: number;
  readonly ticket: number;
}

/** Follows a task through its `await`s. */
export const contexts = new AsyncLocalStorage<Context>();

export class Worker implements Reader {
  readonly stats: TaskStats = { ran: 0, stolen: 0, retried: 0 };
  readonly messenger = new Messenger(this);
  readonly scopes = new Scopes(this.messenger);
  readonly #stealing = new Stealing(this.messenger);
  readonly #pinned = new lci.idiom.Deque<Job>();
  /** This worker takes from the front, where the newest children are, and thieves from the back. */
  readonly #stealable = new lci.idiom.Deque<Job>();
  /** By ticket. A lender keeps its jobs, so that it can fail or repeat them after a death. */
  readonly #lent = new Map<number, Job>();
  /** Worker 0 starts when nobody is left in this set. */
  readonly #absent = new Set(this.messenger.me === 0 ? this.messenger.others() : []);
  #tickets = 0;
  #submitted = 0;
  /** Why it gave up, if it did. */
  #failure: { error: unknown } | undefined = undefined;
  is_over = false;

  /** Works until `stop` or `give_up`. Worker 0 calls `begin` when all are there. */
  async work(begin: () => void): Promise<void> {
    try {
      await this.#loop(begin);
    } catch (error) {
      this.give_up(error);
    }
    // The others must get worker 0's stop, even if it goes on to compute.
    const is_due = this.messenger.me === 0 && this.#failure === undefined;
    await this.messenger
      .drain(is_due ? undefined : this.#failure ? LEAVE_TIMEOUT_MS : 0)
      .catch((error) => {
        if (is_due) throw error;
      });
    if (this.#failure !== undefined) throw this.#failure.error;
  }

  stop(): void {
    if (this.messenger.me === 0)
      for (const other of this.messenger.others()) this.messenger.send(other, [Kind.stop]);
    this.is_over = true;
    this.messenger.close();
  }

  /** Leaves the run. To the others, that is the same as a death. */
  give_up(error: unknown): void {
    if (this.is_over) return;
    for (const other of this.messenger.others())
      this.messenger.send(other, [Kind.lost, this.messenger.me]);
    this.is_over = true;
    this.#failure = { error };
    this.messenger.close();
    for (const job of this.#lent.values()) job.future?._reject(error);
    while (this.#queued() > 0) this.#queue_in_turn().shift().future?._reject(error);
    this.scopes.fail_all(error);
  }

  /** For a job whose arguments are ready. With `in_turn`, it runs after those queued already. */
  submit(job: Job, in_turn: boolean): void {
    const { me, lost } = this.messenger;
    this.#submitted++;
    if (this.is_over) job.future?._reject(this.#failure?.error);
    else if (job.place === me) this.#pinned.push(job);
    else if (lost.has(job.place)) this.#recover(job);
    else if (job.place !== ANYWHERE) this.#lend(job, job.place, true);
    else if (in_turn) this.#stealable.push(job);
    else this.#stealable.unshift(job);
    this.messenger.wake();
  }

  receive(from: number, message: Message): void {
    switch (message[0]) {
      case Kind.job: {
        const [, ticket, scope, pinned, name, args] = message;
        const family = this.scopes.enter(scope, from);
        const place = pinned ? this.messenger.me : ANYWHERE;
        this.scopes.hold(family);
        this.submit(
          {
            worker: this,
            family,
            is_task: true,
            name,
            args,
            place,
            future: null,
            lender: from,
            ticket,
          },
          false,
        );
        if (pinned) break;
        this.stats.stolen++;
        this.#stealing.on_stolen(from);
        break;
      }
      case Kind.result:
      case Kind.failure: {
        const job = this.#lent.get(message[1]) as Job;
        this.#lent.delete(message[1]);
        job.family.branch.has_escaping ||= message[2];
        if (message[0] === Kind.result) this.#complete(job, message[3]);
        else this.fail(job, unpack_thrown(message[3]));
        break;
      }
      case Kind.steal:
        this.#stealing.on_steal_request(from, message[1]);
        break;
      case Kind.join:
        this.scopes.on_join(from, message[1]);
        break;
      case Kind.leave:
        this.scopes.on_leave(from, message[1], message[2]);
        break;
      case Kind.lost:
        this.lose(message[1]);
        this.scopes.on_loss_known(from);
        break;
      case Kind.hello:
        this.#absent.delete(from);
        break;
      case Kind.stop:
        this.stop();
    }
  }

  lose(worker: number): void {
    const { messenger } = this;
    if (messenger.lost.has(worker)) return;
    if (worker === 0 || worker === messenger.me) {
      const problem =
        worker === 0 ? "which runs main, is gone or is finalising" : "this one, cannot be reached";
      this.give_up(this.#loss("run_tasks", worker, `${problem}; the run is over`));
      return;
    }
    // If it lives after all, it must not wait for a stop that nobody sends it.
    messenger.send(worker, [Kind.lost, worker]);
    messenger.lost.add(worker);
    this.#absent.delete(worker);
    this.#stealing.on_lost(worker);
    this.scopes.on_lost(worker);
    for (const [ticket, job] of this.#lent) {
      if (job.place !== worker) continue;
      this.#lent.delete(ticket);
      job.family.branch.dead_worker ??= worker;
      this.#recover(job);
    }
  }

  fail(job: Job, error: unknown): void {
    if (job.future !== null) job.future._reject(error, job.family.branch.unseen);
    else
      this.messenger.send(job.lender, [
        Kind.failure,
        job.ticket,
        this.#has_escaping(job),
        pack_thrown(error),
      ]);
    this.scopes.release(job.family);
  }

  #complete(job: Job, value: PackedValue): void {
    if (job.future !== null) job.future._resolve(unpack(value));
    else this.messenger.send(job.lender, [Kind.result, job.ticket, this.#has_escaping(job), value]);
    this.scopes.release(job.family);
  }

  /** For a borrowed job that ends: it may leave tasks or failures that only this worker knows of. */
  #has_escaping({ family: { branch, open } }: Job): boolean {
    branch.has_escaping ||= open > 1 || branch.unseen.size > 0;
    return branch.has_escaping;
  }

  async #loop(begin: () => void): Promise<void> {
    const { messenger } = this;
    let has_begun = messenger.me !== 0;
    let last_turn = lci.idiom.clock_ms();
    // The requests go first, so worker 0 has them before its first task can keep it busy.
    this.#stealing.ask();
    if (messenger.me !== 0) messenger.send(0, [Kind.hello]);
    while (!this.is_over) {
      messenger.read();
      if (!has_begun && this.#absent.size === 0 && !this.is_over) {
        has_begun = true;
        begin();
      }
      // Code that awaited a result spawns its next tasks now, in time for the thieves.
      for (let seen = -1, left = MAX_REACTIONS; seen !== this.#submitted && left > 0; left--) {
        seen = this.#submitted;
        for (let step = 0; step < STEPS_TO_REACT; step++) await undefined;
      }
      if (this.is_over) break;
      this.#stealing.share(this.#queued(), this.#give);
      const was_idle = this.#queued() === 0;
      if (!was_idle) this.#run_slice();
      if (this.#queued() === 0) this.#stealing.ask();
      else this.#stealing.cancel_requests();
      messenger.flush();
      if (was_idle && !this.is_over) {
        await messenger.sleep();
      } else if (lci.idiom.clock_ms() - last_turn > TURN_MS) {
        await setImmediate();
        last_turn = lci.idiom.clock_ms();
      }
    }
  }

  #queued(): number {
    return this.#pinned.length + this.#stealable.length;
  }

  #queue_in_turn(): lci.idiom.Deque<Job> {
    return this.#pinned.length > 0 ? this.#pinned : this.#stealable;
  }

  /** Runs one task, or several that are known to be quick. */
  #run_slice(): void {
    const began = lci.idiom.clock_ms();
    for (let now = began, is_first = true; now - began < SLICE_MS; is_first = false) {
      const queue = this.#queue_in_turn();
      const job = queue.peek();
      if (job === undefined) return;
      const task = defined.get(job.name);
      if (!task?._is_quick) {
        if (!is_first) return;
        this.#stealing.cancel_requests();
        this.messenger.flush();
      }
      queue.shift();
      if (this.#drop_if_cancelled(job)) continue;
      if (task === undefined) {
        this.fail(job, unknown_task("spawn", job.name, `on ${this.#describe(this.messenger.me)}`));
        continue;
      }
      const has_ended = this.#run(job, task._fn as (...args: unknown[]) => unknown);
      const before = now;
      now = lci.idiom.clock_ms();
      task._is_quick = has_ended && now - before < SLICE_MS;
      if (!has_ended) return;
    }
  }

  /** False if the task awaits something. */
  #run(job: Job, fn: (...args: unknown[]) => unknown): boolean {
    this.stats.ran++;
    let result: unknown;
    let is_pending: boolean;
    try {
      result = contexts.run(job, fn, ...job.args.map(unpack));
      is_pending = is_thenable(result);
    } catch (error) {
      this.#threw(job, error);
      return true;
    }
    if (!is_pending) {
      this.#returned(job, result);
      return true;
    }
    Promise.resolve(result).then(
      (value) => this.#returned(job, value),
      (error) => this.#threw(job, error),
    );
    return false;
  }

  #returned(job: Job, value: unknown): void {
    let packed: PackedValue;
    try {
      packed = pack(value, "the result", job.name);
    } catch (error) {
      this.#threw(job, error);
      return;
    }
    this.#complete(job, packed);
  }

  /** A child's failure passes through its ancestors as it is, so it still tells where it began. */
  #threw(job: Job, error: unknown): void {
    const { me, threads } = this.messenger;
    const wrap = (cause: unknown) =>
      new TaskError(job.name, this.messenger.rank_of(me), me % threads, cause);
    let failure: TaskError;
    try {
      failure = error instanceof TaskError ? error : wrap(error);
    } catch (cause) {
      failure = wrap(new Error("what it threw cannot be read", { cause }));
    }
    this.fail(job, failure);
  }

  #drop_if_cancelled(job: Job): boolean {
    if (!job.future?._is_settled) return false;
    this.scopes.release(job.family);
    return true;
  }

  readonly #give = (thief: number, count: number): number => {
    let given = 0;
    while (given < count && this.#stealable.length > 0)
      if (this.#lend(this.#stealable.pop(), thief, false)) given++;
    return given;
  };

  #lend(job: Job, to: number, pinned: boolean): boolean {
    if (this.#drop_if_cancelled(job)) return false;
    const ticket = this.#tickets++;
    job.place = to;
    this.#lent.set(ticket, job);
    // A spawner may compute for long, so a job that it places does not wait for the flush.
    this.messenger.send(
      to,
      [Kind.job, ticket, job.family.branch.scope, pinned, job.name, job.args],
      pinned,
    );
    return true;
  }

  /** For a job whose worker is gone. */
  #recover(job: Job): void {
    if (defined.get(job.name)?.retryable) {
      this.stats.retried++;
      job.place = ANYWHERE;
      this.#stealable.push(job);
      return;
    }
    const problem = `which was to run the task "${job.name}", is gone; a retryable task would run elsewhere`;
    this.fail(job, this.#loss("spawn", job.place, problem));
  }

  #describe(worker: number): string {
    return `rank ${this.messenger.rank_of(worker)}, thread ${worker % this.messenger.threads}`;
  }

  #loss(operation: string, worker: number, problem: string): lci.LciError {
    const error = new lci.LciError("LCI_PEER_FAILED", `${this.#describe(worker)}, ${problem}`, {
      operation,
    });
    return Object.assign(error, { rank: this.messenger.rank_of(worker) });
  }
}
