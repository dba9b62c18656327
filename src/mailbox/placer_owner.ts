// The side of the thread whose mailboxes a placer serves. The mailboxes stay here, and whole: this
// thread repeats what the placer has logged, but for moving data, replying and announcing.
import { MessageChannel, type MessagePort, type Worker } from "node:worker_threads";
import * as lci from "../index.ts";
import { has_code } from "../layer/errors.ts";
import { messages_of } from "../layer/ports.ts";
import { is_in_shared_memory, type Slot } from "./epochs.ts";
import { type Link, NOTHING, type OnEnd, type Peer } from "./link.ts";
import type { Mailbox } from "./mailbox.ts";
import {
  Control,
  type LogEntry,
  type PlacerData,
  type SharedPosting,
  type Transfer,
  transfer_key,
  try_lock,
  type Update,
  unlock,
  type WindowState,
} from "./placer_protocol.ts";
import type { Target } from "./target.ts";
import { Flag, type Header } from "./wire.ts";

const LOCK_WAIT_MS = 0.02;

/** Undefined if only this thread can fill the buffer, or give its context to its `comp`. */
function shared_posting({ epoch, posting }: Slot): SharedPosting | undefined {
  const { bytes, threshold } = posting;
  const comp = posting.comp?.get_attr_shared() ? (posting.comp as lci.Counter) : undefined;
  const user_context = comp && posting.user_context;
  const has_identity = Object(user_context) === user_context || typeof user_context === "symbol";
  if (!is_in_shared_memory(bytes) || has_identity) return undefined;
  const word = is_in_shared_memory(posting.word) ? posting.word : undefined;
  try {
    return { epoch, bytes, threshold, word, comp: comp && lci.share(comp), user_context };
  } catch (error) {
    if (!has_code(error, "LCI_FREED")) throw error;
    return undefined;
  }
}

function state_of({ epochs, appends, counts_bytes, attributes }: Mailbox): WindowState {
  const { is_reset, posted, begun, active, end } = epochs.take_news();
  return {
    appends,
    counts_bytes,
    overflow: attributes.overflow,
    is_reset,
    posted: posted.flatMap((slot) => shared_posting(slot) ?? []),
    epoch: epochs.epoch,
    active,
    end,
    slots: begun.map(({ count, end, rank, thread, transfers, error }) => {
      return { count, end, rank, thread, transfers, has_failed: error !== undefined };
    }),
  };
}

/** One placer's time, from the start of its thread to its end. */
export class PlacerOwner {
  /** The addresses of which the placer must hear. */
  readonly changed: Set<lci.Tag>;
  is_locked = false;
  readonly worker: Worker;
  readonly #link: Link;
  readonly #target: Target;
  readonly #release_held: () => void;
  readonly #words = new Int32Array(new SharedArrayBuffer(4 * Control.words));
  readonly #inbox = lci.alloc_cq_x().shared(true).zero_copy_am(false)();
  readonly #port: MessagePort;
  /** The transfers that are the placer's, and those of them that it has yet to hear of. */
  readonly #transfers = new Map<string, OnEnd>();
  #orders: [Omit<Transfer, "epoch">, Slot][] = [];
  #has_ended = false;

  constructor(link: Link, target: Target, release_held: () => void, assignment: object) {
    const { port1, port2: port } = new MessageChannel();
    [this.#link, this.#target, this.#release_held, this.#port] = [
      link,
      target,
      release_held,
      port1,
    ];
    const placer: PlacerData = {
      words: this.#words,
      port,
      inbox: lci.share(this.#inbox),
      engine: lci.share(link.engine),
      owner: { rank: link.rank, thread: link.thread },
    };
    this.worker = lci.idiom.start_worker(import.meta.url, "placer_entry", {
      workerData: { ...assignment, placer },
      transferList: [port],
    });
    for (const box of target.boxes()) box.epochs.reset_news();
    this.changed = new Set(target.addresses());
    this.#publish();
    link.divert(this.#inbox);
  }

  /** Runs an action on mailboxes that are up to date, while the placer keeps off them. */
  exclusively<R>(action: () => R): R {
    const words = this.#words;
    while (!try_lock(words)) Atomics.wait(words, Control.lock, 1, LOCK_WAIT_MS);
    this.is_locked = true;
    let has_news = true;
    try {
      has_news = this.#catch_up();
      return action();
    } finally {
      if (!this.#has_ended && (has_news || this.changed.size > 0)) this.#publish();
      this.is_locked = false;
      unlock(words);
      if (has_news) lci.idiom.defer(() => this.#link.settle(), true);
    }
  }

  /** Its thread has ended, whether or not it could say so. */
  end(): void {
    Atomics.store(this.#words, Control.has_ended, 1);
    this.exclusively(() => {});
  }

  /** False if this thread must receive the data of the put itself. */
  takes_transfer(
    peer: Peer,
    address: lci.Tag,
    head: Header,
    box: Mailbox,
    slot: Slot,
    part: Uint8Array,
    on_end: OnEnd,
  ): boolean {
    const { id } = head;
    if ((head.flags & Flag.placed) === 0) {
      if (this.#has_ended || !is_in_shared_memory(part)) return false;
      const { rank, thread } = peer;
      head.flags |= Flag.placed;
      this.#orders.push([
        { rank, thread, address, window: box.attributes.address, id, part },
        slot,
      ]);
    }
    this.#transfers.set(transfer_key(peer, id), on_end);
    return true;
  }

  /** True if there was anything. */
  #catch_up(): boolean {
    const [link, inbox] = [this.#link, this.#inbox];
    this.#has_ended = Atomics.load(this.#words, Control.has_ended) !== 0;
    if (this.#has_ended) link.divert(null);
    Atomics.store(this.#words, Control.is_rung, 0);
    const entries = [...messages_of<LogEntry[]>(this.#port)].flat();
    for (const entry of entries) this.#replay(entry);
    let count = entries.length;
    for (let next = lci.cq_pop(inbox); !next.is_retry(); next = lci.cq_pop(inbox), count++)
      link.deliver(next.rank, next.thread, next.tag, next.buffer as Uint8Array);
    if (count > 0) this.#release_held();
    if (this.#has_ended) this.#take_over();
    return count > 0 || this.#has_ended;
  }

  #replay(entry: LogEntry): void {
    if (entry.kind === "message") {
      this.#link.deliver(entry.rank, entry.thread, entry.address, entry.frame);
      return;
    }
    const box = this.#target.box_at(entry.window);
    if (box !== undefined) box.announced_below = entry.announced_below;
    if (entry.kind === "sealed") {
      box?.epochs.seal();
    } else if (entry.kind === "placed") {
      const peer = this.#link.heard_from(entry.rank, entry.thread);
      entry.head.flags |= Flag.placed;
      this.#target.on_access(peer, entry.address, entry.head, NOTHING);
    } else {
      const { error, rank } = entry;
      const key = transfer_key(entry, entry.id);
      this.#transfers.get(key)?.(error && new lci.LciError(error.code, error.problem, { rank }));
      this.#transfers.delete(key);
    }
    if (box !== undefined) box.announced_below = 0;
  }

  #take_over(): void {
    const failure = new lci.LciError("LCI_BACKEND", "the progress thread failed");
    for (const on_end of this.#transfers.values()) on_end(failure);
    this.#target.placer = undefined;
    for (const box of this.#target.boxes()) box.epochs.reset_news();
    this.#port.close();
    lci.free_cq(this.#inbox);
  }

  #publish(): void {
    const target = this.#target;
    const update: Update = {
      windows: [...this.changed].map((address) => {
        const box = target.box_at(address);
        return [address, box ? state_of(box) : target.is_closed(address) ? "closed" : "free"];
      }),
      transfers: this.#orders.map(([order, { is_dropped, epoch }]) => {
        return { ...order, epoch: is_dropped ? undefined : epoch };
      }),
      open: [...this.#link.peers()]
        .filter(({ open_puts }) => open_puts > 0)
        .map(({ key, open_puts, flushes }) => [key, open_puts, flushes.map(({ id }) => id)]),
    };
    this.changed.clear();
    this.#orders = [];
    this.#port.postMessage(update);
  }
}
