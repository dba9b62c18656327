// Moves messages between workers, in batches: one device, one queue, and active messages.
import * as lci from "../index.ts";
import { layer_id } from "../layer/ids.ts";
import { GRACE } from "../layer/peers.ts";
import { per_runtime } from "../layer/state.ts";
import type { Message } from "./messages.ts";

const MAX_BATCH = 128;
/** A flood of arrivals must not keep a worker from its tasks. */
const MAX_READS = 64;
const WAKE_UP = lci.idiom.make_status({ user_context: "wake up" });

/** What outlasts a run, since a message may arrive before its run begins here. */
const layer_state = per_runtime(() => {
  const id = layer_id("tasks");
  const device = lci.alloc_device_x().uid(id)();
  const inbox = lci.alloc_cq_x().zero_copy_am(false)();
  lci.register_rcomp_x(inbox).rcomp(id)();
  const post = lci.post_am_x(0, new Uint8Array(0), id, inbox).device(device);
  post.allow_retry(false).user_context("sent");
  return { device, inbox, post, runs: 0, early: [] as lci.Status[] };
});

export interface Reader {
  receive(from: number, message: Message): void;
  lose(worker: number): void;
  give_up(error: unknown): void;
}

/** Sends and receives for one run. A worker's number is `rank * threads + thread`. */
export class Messenger {
  readonly threads = lci.get_thread_n();
  readonly workers = lci.get_rank_n() * this.threads;
  readonly me = lci.get_rank_me() * this.threads + lci.get_thread_me();
  /** Nothing more is taken from these, or sent to them. */
  readonly lost = new Set<number>();
  readonly #state = layer_state();
  /** A tag is twice the run's number, plus one for a large array. */
  readonly #tag = 2 * this.#state.runs++;
  readonly #reader: Reader;
  /** Statuses to read before the queue's. */
  readonly #taken = this.#state.early.splice(0);
  /** By receiver; there is an entry for each that was written to since the last flush. */
  readonly #outboxes = new Map<number, Message[]>();
  /** By sender: the large arrays of its next batch. */
  readonly #arrays = new Map<number, Uint8Array[]>();
  readonly #unwatch: (() => void)[] = [];
  readonly #next = lci.cq_pop_x(this.#state.inbox);
  #is_asleep = false;
  #is_closed = false;

  constructor(reader: Reader) {
    this.#reader = reader;
    for (const worker of this.others()) {
      const [rank, thread] = [this.rank_of(worker), worker % this.threads];
      // The news goes through the queue, so it comes after the last messages of that worker.
      const on_gone = (error: lci.LciError) =>
        this.#state.inbox.signal(lci.idiom.make_status({ rank, thread, error }));
      // One that skips the run waits in finalisation. Worker 0's stop may still be on its way.
      const problem = "a worker is finalising";
      const error = () =>
        new lci.LciError("LCI_PEER_FAILED", problem, { operation: "run_tasks", rank });
      const on_finalising = () => this.#unwatch.push(lci.idiom.arm(GRACE, () => on_gone(error())));
      this.#unwatch.push(lci.idiom.watch_peer(rank, thread, on_gone, on_finalising));
    }
  }

  rank_of(worker: number): number {
    return Math.floor(worker / this.threads);
  }

  /** The other living workers, counting down from this one and round. */
  others(): number[] {
    const below = (_: unknown, at: number) => (this.me + this.workers - 1 - at) % this.workers;
    return Array.from({ length: this.workers - 1 }, below).filter((one) => !this.lost.has(one));
  }

  /** With `eager`, the first message since the last flush does not wait for others. */
  send(to: number, message: Message, eager = false): void {
    if (this.#is_closed || this.lost.has(to)) return;
    const known = this.#outboxes.get(to);
    const outbox = known ?? [];
    if (known === undefined) this.#outboxes.set(to, outbox);
    if (outbox.push(message) === MAX_BATCH || (eager && known === undefined))
      this.#empty(to, outbox);
    this.wake();
  }

  flush(): void {
    for (const [to, outbox] of this.#outboxes) {
      this.#outboxes.delete(to);
      if (outbox.length > 0) this.#empty(to, outbox);
    }
  }

  /** Progresses, and gives the reader what has come. */
  read(): void {
    for (let rounds = 0; rounds < MAX_READS && lci.progress().is_done(); ) rounds++;
    while (this.#taken.length > 0 && !this.#is_closed)
      this.#open(this.#taken.shift() as lci.Status);
    for (let reads = 0; reads < MAX_READS && !this.#is_closed; reads++) {
      const status = lci.cq_pop(this.#state.inbox);
      if (status.is_retry()) break;
      this.#open(status);
    }
  }

  /** Waits for something to read, or for `wake`. The core spins briefly and then sleeps. */
  async sleep(): Promise<void> {
    this.#is_asleep = true;
    this.#taken.push(await this.#next.promise());
    this.#is_asleep = false;
  }

  wake(): void {
    if (!this.#is_asleep) return;
    this.#is_asleep = false;
    this.#state.inbox.signal(WAKE_UP);
  }

  /** Takes no more messages to send or read. */
  close(): void {
    this.#is_closed = true;
    for (const unwatch of this.#unwatch) unwatch();
    this.wake();
  }

  /** After `close`: sends what is left, and keeps what belongs to later runs. */
  async drain(timeout: number | undefined): Promise<void> {
    this.#state.early.push(...this.#taken);
    this.flush();
    await lci.wait_drained_x().device(this.#state.device).timeout(timeout).promise();
  }

  /** The run cannot go on without a batch. A large array in it may have been detached, say. */
  #empty(to: number, outbox: Message[]): void {
    try {
      this.#post_batch(to, outbox.splice(0));
    } catch (error) {
      this.#reader.give_up(error);
    }
  }

  #post_batch(to: number, batch: Message[]): void {
    const large: Uint8Array[] = [];
    const bytes = lci.pack_value(batch, large);
    const post = this.#state.post.rank(this.rank_of(to)).remote_thread(to % this.threads);
    // Active messages keep their order whatever their size, so the arrays simply go first.
    for (const array of large) post.buffer(array).tag(this.#tag + 1)();
    post.buffer(bytes).tag(this.#tag)();
  }

  #open(status: lci.Status): void {
    const from = status.rank * this.threads + status.thread;
    if (status.is_error()) {
      if (status.error?.code !== "LCI_PEER_FAILED") throw status.error;
      this.#reader.lose(from);
      return;
    }
    const tag = (status.tag as number) - this.#tag;
    if (status.user_context !== undefined || tag < 0) return;
    if (tag > 1) this.#state.early.push(status);
    else if (!this.lost.has(from)) this.#open_part(from, status.buffer as Uint8Array, tag === 1);
  }

  #open_part(from: number, bytes: Uint8Array, is_array: boolean): void {
    const large = this.#arrays.get(from) ?? [];
    if (is_array) {
      large.push(bytes);
      this.#arrays.set(from, large);
      return;
    }
    this.#arrays.delete(from);
    let messages: Message[] = [];
    try {
      messages = lci.unpack_value(bytes, large) as Message[];
    } catch {
      // The core drops an array whose sender died before it was fetched.
      this.#reader.lose(from);
    }
    for (const message of messages)
      if (!this.#is_closed && !this.lost.has(from)) this.#reader.receive(from, message);
  }
}
