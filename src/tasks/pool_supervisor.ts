// The owner's side of a pool: it starts and replaces the workers, and knows when all is done.
import * as lci from "../index.ts";
import { Future } from "./future.ts";
import type { Context } from "./job.ts";
import { type Hello, Kind } from "./messages.ts";
import { LAST_CHANNEL } from "./messenger.ts";
import { unpack_thrown } from "./packed_value.ts";
import { PoolThreads, send_order } from "./pool_threads.ts";
import { POOL_STRIDE } from "./roster.ts";
import { open_scope } from "./spawning.ts";
import { Task } from "./task.ts";
import { type Supervisor, Worker } from "./worker.ts";

/** The thread indexes of pools. None is used twice, so a late message cannot reach a successor. */
const [FIRST_THREAD, END_THREAD] = [20_000, 60_000];

let next_thread = FIRST_THREAD;
let pools_made = 0;
const channels_in_use = new Set<number>();

function limit(problem: string): lci.LciError {
  return new lci.LciError("LCI_LIMIT", problem, { operation: "alloc_task_pool" });
}

function take_threads(count: number): number {
  if (next_thread + count > END_THREAD)
    throw limit(`a process can start ${END_THREAD - FIRST_THREAD} threads for pools in all`);
  next_thread += count;
  return next_thread - count;
}

function take_channel(): number {
  let index = 1;
  while (channels_in_use.has(index)) index++;
  if (index === LAST_CHANNEL) throw limit(`${index - 1} pools are open`);
  channels_in_use.add(index);
  return index;
}

export class PoolSupervisor implements Supervisor {
  readonly worker: Worker;
  readonly started = new Future<void>();
  /** What the workers have defined. The owner need not have loaded their module. */
  readonly tasks = new Map<string, Task>();
  /** This thread's futures that have not settled. */
  pending = 0;
  /** Called when `pending` has fallen, or the pool has ended. */
  on_room: (() => void) | undefined = undefined;
  readonly #module: string;
  readonly #serial = ++pools_made;
  readonly #channel: number;
  readonly #threads = new PoolThreads();
  /** The workers that have not said hello. */
  readonly #starting = new Set<number>();
  /** The workers whose threads have exited, until the core tells the same. */
  readonly #exited = new Set<number>();
  readonly #root: Context;
  readonly #ended: Promise<void>;
  #is_closing = false;
  #has_failed = false;

  constructor(module: string, threads: number) {
    const first = take_threads(threads);
    const places = Array.from(
      { length: lci.get_rank_n() * threads },
      (_, index) => Math.floor(index / threads) * POOL_STRIDE + first + (index % threads),
    );
    this.#module = module;
    this.#channel = take_channel();
    const { links } = this.#threads;
    this.worker = new Worker({ channel: this.#channel, serial: this.#serial, places, links }, this);
    const outside = { worker: this.worker, job: undefined, cancel_scopes: undefined };
    this.#root = this.worker.main = open_scope(outside, undefined, () => {});
    for (const worker of places) this.#start(worker);
    this.#ended = this.#run();
    this.#ended.catch((error) => this.started._reject(error));
  }

  /** Waits for the tasks, ends the threads, and throws a failure that nobody has asked for. */
  async close(): Promise<void> {
    this.#is_closing = true;
    this.worker.messenger.wake();
    await this.#ended;
    const [failed] = this.#root.family.branch.unseen;
    this.#root.family.branch.unseen.clear();
    if (failed !== undefined) throw failed._outcome;
  }

  async destroy(): Promise<void> {
    const problem = "the pool was destroyed";
    this.worker.give_up(new lci.LciError("LCI_CANCELLED", problem, { operation: "spawn" }));
    await this.#ended.catch(() => {});
  }

  track(future: Future): void {
    this.pending++;
    future._on_settle(this.#on_settle);
  }

  readonly #on_settle = (): void => {
    if (--this.pending === 0) this.worker.messenger.wake();
    this.on_room?.();
  };

  may_rest(): boolean {
    if (this.pending > 0 || this.#starting.size > 0 || this.#exited.size > 0) return false;
    const { branch } = this.#root.family;
    if (!this.#has_abandoned()) {
      // The pool itself holds the root once, and so does each open scope and each queued job.
      if (branch.children.length > 0 || branch.open > 1) return false;
      this.worker.scopes.settle_losses(branch);
    }
    if (this.#is_closing) this.worker.stop();
    return true;
  }

  on_hello(worker: number, { tasks, failure }: Hello): void {
    if (failure !== undefined) {
      this.worker.give_up(unpack_thrown(failure));
      return;
    }
    for (const [name, max_retries] of tasks)
      if (!this.tasks.has(name)) this.tasks.set(name, new Task(name, () => {}, max_retries));
    this.#starting.delete(worker);
    if (this.started._is_settled) this.#introduce(worker);
    else if (this.#starting.size === 0) this.started._resolve(undefined);
  }

  on_lost(worker: number): void {
    const { roster } = this.worker;
    this.#exited.delete(worker);
    if (roster.rank_of(worker) === 0) this.#threads.links.remove(roster.thread_of(worker));
    // One that dies while it starts would do so again; or else its whole rank is gone.
    if (!this.#starting.delete(worker) && this.started._is_settled) {
      const successor = roster.rank_of(worker) * POOL_STRIDE + take_threads(1);
      this.worker.admit(successor, roster.places.indexOf(worker));
      this.#start(successor);
    } else if (!this.started._is_settled || roster.others().length === 0) {
      const problem = `ended while it loaded ${this.#module}`;
      this.worker.give_up(roster.loss_error("alloc_task_pool", worker, problem));
    }
  }

  /** With no future pending: whether tasks run on past their limits. Nobody waits for those. */
  #has_abandoned(): boolean {
    const { lending, queue, cancellation } = this.worker;
    return lending.lent.size > 0 || queue.length > 0 || cancellation.has_cancelled_scopes();
  }

  #introduce(newcomer: number): void {
    const { messenger, roster } = this.worker;
    for (const [index, worker] of roster.places.entries()) {
      if (worker === newcomer) continue;
      messenger.send(worker, [Kind.member, newcomer, roster.places.indexOf(newcomer)]);
      messenger.send(newcomer, [Kind.member, worker, index]);
    }
  }

  #start(worker: number): void {
    const { roster, messenger } = this.worker;
    const assignment = {
      module: this.#module,
      thread: roster.thread_of(worker),
      channel: this.#channel,
      serial: this.#serial,
      places: roster.places,
    };
    this.#starting.add(worker);
    if (roster.rank_of(worker) > 0) {
      send_order(roster.rank_of(worker), { start: assignment });
      return;
    }
    this.#threads.start(assignment, (error) => {
      if (this.worker.is_over || roster.lost.has(worker)) return;
      // The core knows nothing of a thread that never initialised.
      if (this.#starting.has(worker)) {
        if (error === undefined || this.started._is_settled) this.worker.lose(worker);
        else this.worker.give_up(error);
      } else this.#exited.add(worker);
      // Its last messages may still come, but it gets no more jobs.
      this.worker.stealing.on_steal_request(worker, false);
      messenger.wake();
    });
  }

  async #run(): Promise<void> {
    try {
      await this.worker.work(() => {});
    } catch (error) {
      this.#has_failed = true;
      throw error;
    } finally {
      this.on_room?.();
      const at_once = this.#has_failed || this.#has_abandoned();
      const ending = this.#threads.end(at_once);
      try {
        for (let rank = 1; rank < lci.get_rank_n(); rank++)
          send_order(rank, { end: this.#serial, at_once });
      } finally {
        await ending;
        channels_in_use.delete(this.#channel);
      }
    }
  }
}
