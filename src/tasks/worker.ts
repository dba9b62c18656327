// One thread's part of a run: its jobs, and the loop that reads messages, shares jobs and runs them.
import { setImmediate } from "node:timers/promises";
import * as lci from "../index.ts";
import { ActorTable } from "./actor_table.ts";
import { Cancellation } from "./cancellation.ts";
import { describe_tasks } from "./dump.ts";
import type { Future } from "./future.ts";
import { ANYWHERE, type Context, contexts, Flag, type Job } from "./job.ts";
import { JobQueue } from "./job_queue.ts";
import { Lending } from "./lending.ts";
import { type Hello, Kind, type Message } from "./messages.ts";
import { Messenger, type PoolChannel, type Reader } from "./messenger.ts";
import { ObjectStore } from "./object_store.ts";
import { is_ref, type PackedValue, pack_thrown, unpack } from "./packed_value.ts";
import { Roster } from "./roster.ts";
import { Runner } from "./runner.ts";
import { Scopes } from "./scopes.ts";
import { Stealing } from "./stealing.ts";
import { unknown_task } from "./task.ts";

/** Messages wait for tasks that are known to be quick, for this long in all. */
const SLICE_MS = 0.05;
/** Timers and I/O get a turn this often. */
const TURN_MS = 1;
/** About as many promise steps as lie between a result and the spawn that follows from it. */
const STEPS_TO_REACT = 12;
const MAX_REACTIONS = 256;
/** Some 10 µs. */
const POLLS_BEFORE_SLEEP = 200;
/** How long a worker that gives up tries to tell the others. */
const LEAVE_TIMEOUT_MS = 1000;

/** What one thread has done in its latest run. */
export interface TaskStats {
  /** Tasks that it started. */
  ran: number;
  /** Tasks that it took from other workers because it was idle. */
  stolen: number;
  /** Tasks that it queued again because their worker had died. */
  retried: number;
}

/** The owner of a pool. Its worker only hands out jobs. */
export interface Supervisor {
  /** Hears of each future that is made in this thread. */
  track(future: Future): void;
  /** Asked before each sleep. While it is true, the process may end. */
  may_rest(): boolean;
  on_hello(worker: number, hello: Hello): void;
  on_lost(worker: number): void;
}

export class Worker implements Reader {
  readonly stats: TaskStats = { ran: 0, stolen: 0, retried: 0 };
  readonly tracer = lci.idiom.get_tracer();
  readonly roster: Roster;
  readonly messenger: Messenger;
  readonly scopes: Scopes;
  readonly supervisor: Supervisor | undefined;
  readonly runner = new Runner(this);
  readonly objects = new ObjectStore(this);
  readonly actors = new ActorTable();
  readonly cancellation = new Cancellation(this);
  readonly lending = new Lending(this);
  readonly queue = new JobQueue();
  readonly stealing: Stealing;
  /** The jobs that wait for these arguments, or else for the value of a ref. */
  readonly waiting = new Map<Job, unknown[] | undefined>();
  /** Worker 0 of `run_tasks` starts when nobody is left in this set. */
  readonly absent: Set<number>;
  /** On worker 0: what code outside any task spawns under. */
  main: Context | undefined = undefined;
  is_over = false;
  #keys = 0;
  /** Whether the user's code may be about to run, and to spawn. */
  #expects_reaction = false;
  /** Why it gave up, if it did. */
  #failure: { error: unknown } | undefined = undefined;

  constructor(pool?: PoolChannel, supervisor?: Supervisor) {
    this.roster = new Roster(pool?.places);
    this.messenger = new Messenger(this, this.roster, pool);
    this.scopes = new Scopes(this.messenger);
    this.stealing = new Stealing(this.messenger);
    this.supervisor = supervisor;
    this.absent = new Set(this.roster.me === 0 && !pool ? this.roster.others() : []);
  }

  /** Works until `stop` or `give_up`. Worker 0 calls `begin` when all are there. */
  async work(begin: () => void, hello?: Hello): Promise<void> {
    const leave_dump = lci.idiom.add_to_dump(() => describe_tasks(this));
    try {
      await this.#loop(begin, hello);
    } catch (error) {
      this.give_up(error);
    }
    leave_dump();
    this.objects.close();
    this.actors.close();
    // The others must get worker 0's stop, even if it goes on to compute. A pool ends its own threads.
    const is_due = this.roster.me === 0 && this.#failure === undefined && !this.roster.is_pool;
    await this.messenger
      .drain(is_due ? undefined : this.#failure ? LEAVE_TIMEOUT_MS : 0)
      .catch((error) => {
        if (is_due) throw error;
      });
    if (this.#failure !== undefined) throw this.#failure.error;
  }

  stop(): void {
    if (this.roster.me === 0)
      for (const other of this.roster.others()) this.messenger.send(other, [Kind.stop]);
    this.is_over = true;
    this.messenger.close();
  }

  /** Leaves the run. To the others, that is the same as a death. */
  give_up(error: unknown): void {
    if (this.is_over) return;
    for (const other of this.roster.others())
      this.messenger.send(other, [Kind.lost, this.roster.me]);
    this.is_over = true;
    this.#failure = { error };
    this.messenger.close();
    const blocked = [...this.actors.blocked()].map(([job]) => job);
    for (const job of [...this.lending.lent.values(), ...this.waiting.keys(), ...blocked])
      job.future?._reject(error);
    while (this.queue.length > 0) this.queue.take().future?._reject(error);
    this.scopes.fail_all(error);
  }

  /** A name that nothing else has, in any run. */
  new_key(): string {
    return `${this.messenger.run_id}${this.roster.me}.${this.#keys++}`;
  }

  /** For a job of this worker's whose arguments are ready. */
  submit(job: Job): void {
    const { me, lost } = this.roster;
    this.#expects_reaction = true;
    if (this.is_over) job.future?._reject(this.#failure?.error);
    else if (job.place === ANYWHERE) this.#place_freely(job);
    else if (job.place === me) this.queue.add(job);
    else if (lost.has(job.place)) this.lending.recover(job);
    // A spawner may compute for long, so a job that it places does not wait for the flush.
    else this.lending.lend(job, job.place, true);
    this.messenger.wake();
  }

  /** For a pool's new worker, which takes the place `index`. */
  admit(worker: number, index?: number): void {
    const { members, places, lost } = this.roster;
    if (index !== undefined) places[index] = worker;
    if (members.has(worker) || lost.has(worker)) return;
    members.add(worker);
    this.messenger.watch(worker);
    this.stealing.choose_victims();
    for (const gone of lost) this.messenger.send(worker, [Kind.lost, gone]);
  }

  receive(from: number, message: Message): void {
    switch (message[0]) {
      case Kind.job:
        this.lending.on_job(from, message);
        break;
      case Kind.result:
      case Kind.failure:
        this.lending.on_answer(from, message);
        break;
      case Kind.steal:
        this.stealing.on_steal_request(from, message[1]);
        break;
      case Kind.join:
        this.scopes.on_join(from, message[1]);
        break;
      case Kind.leave:
        this.#expects_reaction = true;
        this.scopes.on_leave(from, message[1], message[2]);
        break;
      case Kind.lost:
        this.lose(message[1]);
        this.scopes.on_loss_known(from);
        break;
      case Kind.hello:
        this.absent.delete(from);
        this.supervisor?.on_hello(from, message[1] as Hello);
        break;
      case Kind.member:
        this.admit(message[1], message[2]);
        break;
      case Kind.abort:
        this.cancellation.on_abort(from, message[1], message[2]);
        break;
      case Kind.cancel:
        this.cancellation.on_cancel(message[1], message[2]);
        break;
      case Kind.fetch:
        this.objects.on_fetch(from, message[1]);
        break;
      case Kind.value:
        this.#expects_reaction = true;
        this.objects.on_value(
          from,
          message[1],
          message[2],
          this.messenger.imported(from, message[3]),
        );
        break;
      case Kind.free:
        this.objects.on_free(message[1]);
        break;
      case Kind.stop:
        this.stop();
    }
  }

  lose(worker: number): void {
    const { roster } = this;
    if (roster.lost.has(worker)) return;
    if (worker === 0 || worker === roster.me) {
      const problem =
        worker === 0 ? "which runs main, is gone or is finalising" : "this one, cannot be reached";
      this.give_up(roster.loss_error("run_tasks", worker, `${problem}; the run is over`));
      return;
    }
    // If it lives after all, it must not wait for a stop that nobody sends it.
    if (roster.members.has(worker)) this.messenger.send(worker, [Kind.lost, worker]);
    roster.lost.add(worker);
    this.absent.delete(worker);
    this.stealing.on_lost(worker);
    this.scopes.on_lost(worker);
    this.objects.on_lost(worker);
    this.lending.on_lost(worker);
    this.supervisor?.on_lost(worker);
  }

  fail(job: Job, error: unknown): void {
    if (job.future !== null) job.future._reject(error, job.family.branch.unseen);
    else {
      const has_escaping = this.scopes.before_answer(job.family);
      this.messenger.send(job.lender, [Kind.failure, job.ticket, has_escaping, pack_thrown(error)]);
    }
    this.#release(job);
  }

  complete(job: Job, packed: PackedValue): void {
    const { future, lender } = job;
    if (future === null) {
      const has_escaping = this.scopes.before_answer(job.family);
      const value = this.messenger.exported(lender, packed);
      const is_quick = job.task?._is_quick === true;
      this.messenger.send(lender, [Kind.result, job.ticket, has_escaping, value, is_quick]);
    } else {
      try {
        const value = unpack(packed, this);
        // Nobody else could free a ref or an actor that comes after its future's limit.
        if (!future._resolve(value) && job.flags & (Flag.keep | Flag.constructs))
          contexts.run(job, () => (value as Disposable)[Symbol.dispose]());
      } catch (error) {
        future._reject(error, job.family.branch.unseen);
      }
    }
    this.#release(job);
  }

  #release(job: Job): void {
    if (job.future !== null) {
      this.#expects_reaction = true;
      this.objects.release(job.args);
    } else if (job.flags & Flag.limited) this.cancellation.forget(job);
    const next = job.actor === undefined ? undefined : this.actors.end_turn(job);
    if (next !== undefined) {
      this.queue.pinned.unshift(next);
      this.messenger.wake();
    }
    this.scopes.release(job.family);
  }

  async #loop(begin: () => void, hello: Hello | undefined): Promise<void> {
    const { messenger, supervisor } = this;
    let has_begun = this.roster.me !== 0;
    let last_turn = lci.idiom.clock_ms();
    // The requests go first, so worker 0 has them before its first task can keep it busy.
    this.stealing.ask();
    if (has_begun) messenger.send(0, [Kind.hello, hello]);
    while (!this.is_over) {
      messenger.read();
      if (!has_begun && this.absent.size === 0 && !this.is_over) {
        has_begun = this.#expects_reaction = true;
        begin();
      }
      // Code that awaited a result spawns its next tasks now, in time for the thieves.
      for (let left = MAX_REACTIONS; this.#expects_reaction && left > 0; left--) {
        this.#expects_reaction = false;
        for (let step = 0; step < STEPS_TO_REACT; step++) await undefined;
      }
      if (this.is_over) break;
      this.lending.share();
      const was_idle = supervisor !== undefined || this.queue.length === 0;
      if (!was_idle) this.#run_slice();
      if (this.queue.length === 0) this.stealing.ask();
      else this.stealing.cancel_requests();
      if (was_idle && !this.is_over) {
        messenger.settle_down();
        // An answer often comes sooner than a promise of it could be made. Other promises run meanwhile.
        let polls = 0;
        while (++polls < POLLS_BEFORE_SLEEP && !messenger.has_news()) await undefined;
        if (polls === POLLS_BEFORE_SLEEP && !messenger.has_news()) {
          await (supervisor?.may_rest()
            ? messenger.rest()
            : messenger.sleep(this.runner.has_suspended()));
          last_turn = lci.idiom.clock_ms();
        }
      } else messenger.flush();
      if (lci.idiom.clock_ms() - last_turn > TURN_MS) {
        await setImmediate();
        last_turn = lci.idiom.clock_ms();
      }
    }
  }

  /** A job goes to the holder of its data, from where it may still be stolen. */
  #place_freely(job: Job): void {
    const holder = job.args.some(is_ref) ? this.objects.best_place(job.args) : ANYWHERE;
    if (holder === this.roster.me && !this.main) job.flags &= ~Flag.offload;
    if (holder !== ANYWHERE && holder !== this.roster.me) {
      if (this.lending.lend(job, holder, true)) this.stealing.on_steal_request(holder, false);
      return;
    }
    this.queue.add(job);
    // The pool's owner may go on to compute, and a long task should not wait for that.
    if (this.supervisor && !job.task?._is_quick && this.stealing.has_thief()) {
      this.lending.share();
      this.messenger.flush();
    }
  }

  /** Runs one task, or several that are known to be quick. */
  #run_slice(): void {
    const began = lci.idiom.clock_ms();
    for (let now = began, is_first = true; now - began < SLICE_MS; is_first = false) {
      const job = this.queue.peek();
      if (job === undefined || this.is_over) return;
      if (job.flags & Flag.offload && this.stealing.has_thief()) {
        this.stealing.serve((thief) => this.lending.lend(this.queue.take(), thief, false));
        return;
      }
      const { task } = job;
      if (!task?._is_quick) {
        if (!is_first) return;
        this.stealing.cancel_requests();
        this.messenger.flush();
      }
      this.queue.take();
      if (this.drop_if_cancelled(job)) continue;
      if (task === undefined) {
        this.fail(
          job,
          unknown_task("spawn", job.name, `on ${this.roster.describe(this.roster.me)}`),
        );
        continue;
      }
      if (job.actor !== undefined && !this.actors.take_turn(job)) continue;
      if (this.#waits_for_ref(job)) continue;
      this.stats.ran++;
      const has_ended = this.runner.run(job, task._fn as (...args: unknown[]) => unknown);
      const before = now;
      now = lci.idiom.clock_ms();
      task._is_quick = has_ended && now - before < SLICE_MS;
      if (has_ended) continue;
      this.#expects_reaction = true;
      return;
    }
  }

  #waits_for_ref(job: Job): boolean {
    const arrival = this.objects.first_missing(job.args);
    if (arrival === undefined) return false;
    this.waiting.set(job, undefined);
    arrival.then(
      () => {
        this.waiting.delete(job);
        this.queue.add(job);
        this.messenger.wake();
      },
      (error) => this.waiting.delete(job) && this.fail(job, error),
    );
    return true;
  }

  drop_if_cancelled(job: Job): boolean {
    if (job.future?._is_settled) {
      this.#release(job);
      return true;
    }
    // Under `run_tasks`, a limit that is not recursive drops a job in its spawner's thread only.
    const own_reason = this.roster.is_pool ? job.abort_reason : undefined;
    const reason = own_reason ?? this.cancellation.scope_reason(job);
    if (reason !== undefined) this.fail(job, reason);
    return reason !== undefined;
  }
}
