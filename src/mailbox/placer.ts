// The paper's network card, in a progress thread. It places the puts that fit a buffer in shared
// memory, confirms them, and completes buffers. It logs all, and leaves the rest to the owner.
import * as lci from "../index.ts";
import { has_code } from "../layer/errors.ts";
import type { ThreadAddress } from "../layer/peers.ts";
import { messages_of } from "../layer/ports.ts";
import { Slot } from "./epochs.ts";
import { ANSWER_ID, key_of } from "./link.ts";
import { CATCH_ALL } from "./mailbox.ts";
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
import {
  copy_payload,
  data_tag,
  Flag,
  frame_of,
  type Header,
  header,
  Kind,
  NO_ID,
  Outcome,
  read_header,
} from "./wire.ts";

/** The owner waits for the lock while so many messages are placed, at most. */
const BATCH = 256;

class SharedSlot extends Slot {
  readonly comp: SharedPosting["comp"];
  has_failed = false;

  constructor(posting: SharedPosting) {
    super({ ...posting, buffer: posting.bytes, comp: undefined }, posting.epoch);
    this.comp = posting.comp;
  }
}

/** The placer's copy of a window. Buffers that it cannot reach are missing. */
interface Window extends Pick<WindowState, "appends" | "counts_bytes" | "overflow"> {
  readonly address: lci.Tag;
  readonly slots: Map<number, SharedSlot>;
  epoch: number;
  active: number;
  /** One past the newest buffer. */
  end: number;
}

export class Placer implements lci.idiom.ProgressWork {
  readonly queue: lci.CompletionQueue;
  readonly #device: lci.Device;
  readonly #data: PlacerData;
  readonly #engine: lci.MatchingEngine;
  readonly #windows = new Map<lci.Tag, Window | "closed">();
  /** The windows for which something waits for the owner, and must not be overtaken. */
  readonly #stalled = new Set<Window>();
  readonly #open = new Map<number, { puts: number; flushes: number[] }>();
  readonly #unheard = lci.alloc_counter_x().shared(false)();
  readonly #received = lci.alloc_cq_x().shared(false)();
  #transfers = 0;
  #log: LogEntry[] = [];

  constructor(device: lci.Device, data: PlacerData) {
    this.#device = device;
    this.#data = data;
    this.queue = lci.attach(data.inbox);
    this.#engine = lci.attach(data.engine);
  }

  poll(must_stop: boolean): boolean {
    const { words, port, owner } = this.#data;
    if (!try_lock(words)) return false;
    // An exception ends the thread too, and the owner then takes over.
    let has_ended = true;
    try {
      for (const update of messages_of<Update>(port)) this.#apply(update);
      for (const status of pop(this.#received)) this.#end_transfer(status);
      if (!must_stop) this.#take_messages();
      has_ended = must_stop && this.#transfers === 0;
    } finally {
      const has_news = this.#log.length > 0;
      if (has_news) port.postMessage(this.#log);
      if (has_news) this.#log = [];
      if (has_ended) Atomics.store(words, Control.has_ended, 1);
      unlock(words);
      if ((has_news || has_ended) && Atomics.exchange(words, Control.is_rung, 1) === 0)
        this.#tell(owner, 0, header(Kind.wake, 0, NO_ID, 0, 0));
    }
    return has_ended;
  }

  #apply({ windows, transfers, open }: Update): void {
    this.#stalled.clear();
    for (const [address, state] of windows) {
      if (state === "free") this.#windows.delete(address);
      else this.#windows.set(address, state === "closed" ? state : this.#updated(address, state));
    }
    this.#open.clear();
    for (const [key, puts, flushes] of open) this.#open.set(key, { puts, flushes });
    for (const transfer of transfers) this.#receive(transfer);
  }

  #window_at(address: lci.Tag): Window | undefined {
    const window = this.#windows.get(address);
    return window === "closed" ? undefined : window;
  }

  #updated(address: lci.Tag, state: WindowState): Window {
    const old = state.is_reset ? undefined : this.#window_at(address);
    const slots = old?.slots ?? new Map<number, SharedSlot>();
    for (let epoch = old?.epoch ?? state.epoch; epoch < state.epoch; epoch++) slots.delete(epoch);
    for (const posting of state.posted) slots.set(posting.epoch, new SharedSlot(posting));
    for (const [at, known] of state.slots.entries())
      Object.assign(slots.get(state.epoch + at) ?? {}, known);
    return { ...state, address, slots };
  }

  #take_messages(): void {
    const batch = pop(this.queue).map((status) => {
      const frame = status.buffer as Uint8Array;
      return { status, frame, head: read_header(frame) };
    });
    const cancelled = batch
      .filter(({ head }) => head.kind === Kind.cancel)
      .map(({ status, head }) => transfer_key(status, head.id));
    for (const { status, frame, head } of batch) {
      const { rank, thread, tag: address } = status;
      const from = { rank, thread };
      if (head.kind === Kind.flush && this.#flush(from, head.id)) continue;
      const is_put = head.kind <= Kind.put_rendezvous;
      const is_wanted =
        (head.flags & Flag.cancelled) === 0 &&
        (cancelled.length === 0 || !cancelled.includes(transfer_key(from, head.id)));
      if (is_put && is_wanted && this.#place(from, address, head, frame)) continue;
      if (is_put) this.#open_of(from).puts++;
      if (head.kind <= Kind.get) this.#stall(address);
      this.#log.push({ kind: "message", rank, thread, address, frame });
    }
  }

  #stall(address: lci.Tag): void {
    const window = this.#windows.get(address);
    if (window === "closed") return;
    const catch_all = (window?.overflow ?? true) ? this.#window_at(CATCH_ALL) : undefined;
    for (const reached of [window, catch_all]) if (reached) this.#stalled.add(reached);
  }

  /** The window that takes a put to an address now, as `Target` would choose it. */
  #route(address: lci.Tag): Window | undefined {
    const window = this.#windows.get(address);
    if (window === "closed" || (window && this.#stalled.has(window))) return undefined;
    if (window && (window.active < window.end || !window.overflow)) return window;
    const catch_all = this.#window_at(CATCH_ALL);
    return catch_all && this.#stalled.has(catch_all) ? undefined : catch_all;
  }

  #place(from: ThreadAddress, address: lci.Tag, head: Header, frame: Uint8Array): boolean {
    const window = this.#route(address);
    const slot = window?.slots.get(window.active);
    if (window === undefined || slot === undefined) return false;
    const { size, id } = head;
    const offset = window.appends ? slot.end : head.offset;
    if (offset + size > slot.capacity) {
      if (!window.appends || size > slot.capacity) return false;
      window.active++;
      this.#log.push({ kind: "sealed", ...this.#advance(window.address) });
      return this.#place(from, address, head, frame);
    }
    slot.add(from, offset, size, window.counts_bytes);
    if (head.kind === Kind.put) {
      copy_payload(frame, slot.posting.bytes, offset);
      if (head.flags & Flag.confirm) this.#reply(from, address, id, Outcome.ok);
    } else {
      slot.transfers++;
      this.#open_of(from).puts++;
      const part = slot.posting.bytes.subarray(offset, offset + size);
      this.#receive({ ...from, address, window: window.address, id, epoch: slot.epoch, part });
    }
    if (slot.count >= slot.posting.threshold) window.active++;
    this.#log.push({ kind: "placed", ...from, address, head, ...this.#advance(window.address) });
    return true;
  }

  #receive(transfer: Transfer): void {
    const { rank, thread, id, epoch, part } = transfer;
    const slot = this.#window_at(transfer.window)?.slots.get(epoch ?? -1);
    this.#transfers++;
    lci
      .post_recv_x(rank, part, data_tag(Kind.put_rendezvous, thread, id), this.#received)
      .device(this.#device)
      .matching_engine(this.#engine)
      .remote_thread(thread)
      .allow_retry(false)
      .allow_done(false)
      .user_context([transfer, slot])();
  }

  #end_transfer({ user_context, error }: lci.Status): void {
    const [transfer, slot] = user_context as [Transfer, SharedSlot | undefined];
    const { rank, thread, address, id } = transfer;
    this.#transfers--;
    if (slot !== undefined) slot.transfers--;
    if (error !== undefined) {
      if (slot !== undefined) slot.has_failed = true;
      this.#stall(transfer.window);
    }
    this.#reply(transfer, address, id, error === undefined ? Outcome.ok : Outcome.not_received);
    const open = this.#open_of(transfer);
    if (--open.puts === 0)
      for (const flush of open.flushes.splice(0)) this.#reply(transfer, 0, flush, Outcome.ok);
    const failure = error && { code: error.code, problem: error.problem };
    const announced = this.#advance(transfer.window);
    this.#log.push({ kind: "received", rank, thread, id, error: failure, ...announced });
  }

  /** Completes the buffers of a window that are due. */
  #advance(address: lci.Tag): { window: lci.Tag; announced_below: number } {
    const window = this.#window_at(address);
    while (window !== undefined && window.epoch < window.active) {
      const slot = window.slots.get(window.epoch);
      if (slot === undefined || slot.transfers > 0 || slot.has_failed) break;
      window.slots.delete(window.epoch++);
      announce(slot, address);
    }
    return { window: address, announced_below: window?.epoch ?? 0 };
  }

  #open_of({ rank, thread }: ThreadAddress) {
    const open = this.#open.get(key_of(rank, thread)) ?? { puts: 0, flushes: [] };
    this.#open.set(key_of(rank, thread), open);
    return open;
  }

  /** False if it has to wait. The owner may then answer too, which does no harm. */
  #flush(from: ThreadAddress, id: number): boolean {
    const open = this.#open_of(from);
    if (open.puts === 0) this.#reply(from, 0, id, Outcome.ok);
    else open.flushes.push(id);
    return open.puts === 0;
  }

  #reply(to: ThreadAddress, address: lci.Tag, id: number, outcome: number): void {
    this.#tell(to, address, header(Kind.reply, 0, id, outcome, 0));
  }

  #tell({ rank, thread }: ThreadAddress, address: lci.Tag, head: Header): void {
    const post = lci.post_am_x(rank, frame_of(head), ANSWER_ID, this.#unheard);
    post.device(this.#device).remote_thread(thread).tag(address).allow_retry(false)();
  }
}

function pop(queue: lci.CompletionQueue): lci.Status[] {
  const statuses: lci.Status[] = [];
  for (let next = lci.cq_pop(queue); !next.is_retry(); next = lci.cq_pop(queue))
    if (statuses.push(next) === BATCH) break;
  return statuses;
}

function announce(slot: SharedSlot, address: lci.Tag): void {
  slot.set_word();
  if (slot.comp === undefined) return;
  try {
    const comp = lci.attach<lci.CompletionQueue>(slot.comp);
    comp.signal(slot.completion(address));
    lci.free_comp(comp);
  } catch (error) {
    // An object that was freed first is not told.
    if (!has_code(error, "LCI_FREED")) throw error;
  }
}
