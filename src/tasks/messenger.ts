// Moves messages between workers, in batches: one device, one queue, and active messages.
import { clearTimeout, setTimeout } from "node:timers";
import * as lci from "../index.ts";
import { layer_id } from "../layer/ids.ts";
import { GRACE } from "../layer/peers.ts";
import { per_runtime } from "../layer/state.ts";
import type { Message } from "./messages.ts";
import { is_marked, type PackedValue } from "./packed_value.ts";
import type { Roster } from "./roster.ts";
import type { ThreadLinks } from "./thread_links.ts";

const MAX_BATCH = 128;
/** A flood of arrivals must not keep a worker from its tasks. */
const MAX_READS = 64;
const WAKE_UP = lci.idiom.make_status({ user_context: "wake up" });

/** How often a pool that has nothing to do looks for messages. */
const REST_MS = 50;
/** Channel 0 is for `run_tasks`, this one for orders to start threads, and each pool has one between. */
export const LAST_CHANNEL = 4095;

const layer_state = per_runtime(() => ({
  device: lci.alloc_device_x().uid(layer_id("tasks"))(),
  channels: [] as ReturnType<typeof open_channel>[],
}));

function open_channel(device: lci.Device, id: number) {
  const inbox = lci.alloc_cq_x().zero_copy_am(false)();
  lci.register_rcomp_x(inbox).rcomp(id)();
  const post = lci.post_am_x(0, new Uint8Array(0), id, inbox).device(device);
  post.allow_retry(false).user_context("sent");
  return { device, inbox, post, runs: 0, early: [] as lci.Status[] };
}

/** What outlasts a run, since a message may arrive before its run begins here. */
export function channel(index: number): ReturnType<typeof open_channel> {
  const { device, channels } = layer_state();
  channels[index] ??= open_channel(device, layer_id("tasks", index));
  return channels[index];
}

/** How the workers of one pool reach each other. */
export interface PoolChannel {
  channel: number;
  /** Counts the pools, as a channel serves one after another. */
  serial: number;
  places: number[];
  links: ThreadLinks;
}

interface Outbox {
  readonly to: number;
  messages: Message[];
  is_written: boolean;
}

export interface Reader {
  receive(from: number, message: Message): void;
  admit(worker: number): void;
  lose(worker: number): void;
  give_up(error: unknown): void;
}

/** Sends and receives for one run. */
export class Messenger {
  readonly roster: Roster;
  /** Begins the keys of this run's refs and actors. */
  readonly run_id: string;
  readonly #state: ReturnType<typeof channel>;
  /** A tag is twice the run's number, plus one for a large array. */
  readonly #tag: number;
  readonly #links: ThreadLinks | undefined;
  readonly #reader: Reader;
  /** Statuses to read before the queue's. */
  readonly #taken: lci.Status[];
  /** By receiver. */
  readonly #outboxes = new Map<number, Outbox>();
  /** Those that were written to since the last flush. */
  readonly #written = new lci.idiom.Deque<Outbox>();
  /** By sender: the large arrays of its next batch. */
  readonly #arrays = new Map<number, Uint8Array[]>();
  readonly #unwatch: (() => void)[] = [];
  readonly #next: { promise(): Promise<lci.Status> };
  readonly #until_woken = lci.progress_until_x(() => this.#take_next() || !this.#is_asleep);
  #end_rest: (() => void) | undefined = undefined;
  #is_woken = false;
  #is_asleep = false;
  #is_reading = false;
  #is_closed = false;

  constructor(reader: Reader, roster: Roster, pool?: PoolChannel) {
    this.#reader = reader;
    this.roster = roster;
    this.#links = pool?.links;
    this.#state = channel(pool?.channel ?? 0);
    const run = pool?.serial ?? this.#state.runs++;
    this.run_id = `${pool ? "p" : "r"}${run}.`;
    this.#tag = 2 * run;
    this.#taken = this.#state.early.splice(0);
    this.#next = lci.cq_pop_x(this.#state.inbox);
    for (const worker of roster.others()) this.watch(worker);
  }

  watch(worker: number): void {
    const [rank, thread] = [this.roster.rank_of(worker), this.roster.thread_of(worker)];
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

  /** For a value in the next message to `to`. Within a process, its shared memory goes by a port. */
  exported(to: number, packed: PackedValue): PackedValue {
    const { roster } = this;
    if (!is_marked(packed) || !packed.shared?.length) return packed;
    if (roster.rank_of(to) !== roster.rank_of(roster.me)) return packed;
    this.#links?.send(roster.thread_of(to), packed.shared);
    return { plain: packed.plain, shared: null };
  }

  /** The other half of `exported`. */
  imported(from: number, packed: PackedValue): PackedValue {
    if (!is_marked(packed) || packed.shared !== null) return packed;
    const shared = this.#links?.receive(this.roster.thread_of(from));
    if (shared === undefined) this.#reader.lose(from);
    return { plain: packed.plain, shared: shared ?? [] };
  }

  /** With `eager`, the first message since the last flush does not wait for others. */
  send(to: number, message: Message, eager = false): void {
    if (this.#is_closed || this.roster.lost.has(to)) return;
    const outbox = this.#outboxes.get(to) ?? { to, messages: [], is_written: false };
    const is_first = !outbox.is_written;
    if (is_first) {
      outbox.is_written = true;
      this.#outboxes.set(to, outbox);
      this.#written.push(outbox);
    }
    if (outbox.messages.push(message) === MAX_BATCH || (eager && is_first)) this.#empty(outbox);
    this.wake();
  }

  flush(): void {
    while (this.#written.length > 0) {
      const outbox = this.#written.shift();
      outbox.is_written = false;
      if (outbox.messages.length > 0) this.#empty(outbox);
    }
  }

  /** Progresses, and gives the reader what has come. */
  read(): void {
    if (this.#is_reading) return;
    this.#is_reading = true;
    try {
      if (this.#taken.length > 0) this.wake();
      else for (let rounds = 0; rounds < MAX_READS && lci.progress().is_done(); ) rounds++;
      while (this.#taken.length > 0 && !this.#is_closed)
        this.#open(this.#taken.shift() as lci.Status);
      for (let reads = 0; reads < MAX_READS && !this.#is_closed; reads++) {
        const status = lci.cq_pop(this.#state.inbox);
        if (status.is_retry()) break;
        this.#open(status);
        this.wake();
      }
    } finally {
      this.#is_reading = false;
    }
  }

  /** Flushes, and takes it that the worker has seen all that it was woken for. */
  settle_down(): void {
    this.flush();
    this.#is_woken = false;
  }

  /** Whether there is something to read, or `wake` has been called since `settle_down`. */
  has_news(): boolean {
    lci.progress();
    return this.#take_next() || this.#is_woken;
  }

  /** Whether any status waits to be read. */
  #take_next(): boolean {
    const status = lci.cq_pop(this.#state.inbox);
    if (!status.is_retry()) this.#taken.push(status);
    return this.#taken.length > 0;
  }

  /**
   * Waits for something to read, or for `wake`. The core spins briefly and then sleeps. With
   * `has_tasks`, one may resume and `read` meanwhile, so no status may lie hidden in a promise.
   */
  async sleep(has_tasks: boolean): Promise<void> {
    this.#is_asleep = true;
    if (has_tasks) await this.#until_woken.promise();
    else this.#taken.push(await this.#next.promise());
    this.#is_asleep = false;
  }

  /** Waits a while, or for `wake`, without keeping the process alive. */
  async rest(): Promise<void> {
    if (this.#is_closed) return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#end_rest = resolve;
      timer = setTimeout(resolve, REST_MS).unref();
    });
    clearTimeout(timer);
    this.#end_rest = undefined;
  }

  wake(): void {
    this.#is_woken = true;
    this.#end_rest?.();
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
  #empty(outbox: Outbox): void {
    const { to, messages } = outbox;
    outbox.messages = [];
    try {
      this.#post_batch(to, messages);
    } catch (error) {
      this.#reader.give_up(error);
    }
  }

  #post_batch(to: number, batch: Message[]): void {
    const large: Uint8Array[] = [];
    const bytes = lci.pack_value(batch, large);
    const post = this.#state.post
      .rank(this.roster.rank_of(to))
      .remote_thread(this.roster.thread_of(to));
    // Active messages keep their order whatever their size, so the arrays simply go first.
    for (const array of large) post.buffer(array).tag(this.#tag + 1)();
    post.buffer(bytes).tag(this.#tag)();
  }

  #open(status: lci.Status): void {
    const { stride, members, lost } = this.roster;
    const from = status.rank * stride + status.thread;
    if (status.is_error()) {
      if (status.error?.code !== "LCI_PEER_FAILED") throw status.error;
      if (members.has(from)) this.#reader.lose(from);
      return;
    }
    const tag = (status.tag as number) - this.#tag;
    if (status.user_context !== undefined || tag < 0) return;
    if (tag > 1) this.#state.early.push(status);
    else if (!lost.has(from)) this.#open_part(from, status.buffer as Uint8Array, tag === 1);
  }

  #open_part(from: number, bytes: Uint8Array, is_array: boolean): void {
    const large = this.#arrays.get(from) ?? [];
    if (is_array) {
      large.push(bytes);
      this.#arrays.set(from, large);
      return;
    }
    if (large.length > 0) this.#arrays.delete(from);
    let messages: Message[] = [];
    try {
      messages = lci.unpack_value(bytes, large) as Message[];
    } catch {
      // The core drops an array whose sender died before it was fetched.
      this.#reader.lose(from);
    }
    // A pool's new worker may be heard from before it is heard of.
    if (this.roster.is_pool) this.#reader.admit(from);
    for (const message of messages)
      if (!this.#is_closed && !this.roster.lost.has(from)) this.#reader.receive(from, message);
  }
}
