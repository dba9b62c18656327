// One stream's messages to and from its peer. On a network a small message can overtake the signal
// of a put, so they are numbered, and put back in order.
import * as lci from "../index.ts";
import { about, is_error_of } from "../layer/errors.ts";
import type { ThreadAddress } from "../layer/peers.ts";
import type { Limits } from "../layer/waiter.ts";
import type { Dispatcher } from "./dispatcher.ts";
import { Kind, NOTHING, SERIALS, serial_in, tag_of } from "./wire.ts";

/** A part of a local buffer, and where it goes. */
export interface Put {
  bytes: Uint8Array;
  from: number;
  size: number;
  mr: lci.MemoryRegion | undefined;
  rmr: lci.Rmr;
  to: number;
}

export class Link {
  readonly dispatcher: Dispatcher;
  readonly peer: ThreadAddress;
  /** The stream's name. */
  name = "";
  /** The peer's id for this stream. */
  remote_id = 0;
  /** Whether a put into the peer's ring is a plain copy. */
  is_local = false;
  /** Whether something may have been posted that only this thread's progress sends off. */
  #is_unflushed = false;
  #sent = 0;
  #received = 0;
  readonly #out_of_order = new Map<number, lci.Status>();

  constructor(dispatcher: Dispatcher, peer: ThreadAddress) {
    this.dispatcher = dispatcher;
    this.peer = peer;
  }

  /** An error that names the peer. `error_in` gives it its operation. */
  error(code: lci.LciErrorCode, problem: string): lci.LciError {
    const { rank } = this.peer;
    return about(this, new lci.LciError(code, problem, { rank }));
  }

  get_attr_name(): string {
    return this.name;
  }

  next_tag(kind: number): number {
    const serial = this.#sent;
    this.#sent = (serial + 1) % SERIALS;
    return tag_of(this.remote_id, serial, kind);
  }

  tell(kind: number, payload: Uint8Array = NOTHING): void {
    const is_done = this.dispatcher.tell(this.peer, this.next_tag(kind), payload);
    if (!is_done || !this.is_local) this.#is_unflushed = true;
  }

  /** A network's put takes a round trip before its signal, and a message none. */
  goes_as_message(size: number): boolean {
    return !this.is_local && size <= this.dispatcher.eager_size;
  }

  /** With no `on_end`, it blocks. Otherwise that is called unless the answer is done. */
  put(tag: number, put: Put, on_end?: (status: lci.Status) => void): lci.Status {
    const as_message = put.size === 0 || this.goes_as_message(put.size);
    if (!this.is_local) this.#is_unflushed = on_end !== undefined || !as_message;
    const shared = on_end === undefined ? this.dispatcher.blocking_put : this.dispatcher.put;
    // Only the network's own puts use a registration.
    const uses_mr = put.mr !== undefined && !as_message && !this.is_local;
    const builder = uses_mr ? shared.clone().mr(put.mr) : shared;
    const status = builder
      .rank(this.peer.rank)
      .tag(tag)
      .buffer(put.bytes)
      .offset(put.from)
      .size(put.size)
      .rmr(put.rmr)
      .remote_disp(put.to)
      .protocol(as_message ? "eager" : "auto")
      .user_context(on_end ?? null)();
    // The builder must not keep the user's buffer alive.
    builder.buffer(NOTHING).user_context(null);
    return status;
  }

  /** For the end that connected, which by then has made contact, so this does not wait. */
  look_for_shared_memory(ring: lci.Rmr): void {
    try {
      const view = lci.map_rmr(ring);
      if (view === null) return;
      lci.free_memory(view);
    } catch {
      // Only speed depends on it, and a peer that has gone is noticed by its watch.
      return;
    }
    this.is_local = true;
    this.tell(Kind.local);
  }

  /** Blocks until all that was posted has left, so that the thread may go and compute. */
  flush({ timeout, signal }: Limits): void {
    if (!this.#is_unflushed) return;
    this.#is_unflushed = false;
    const { rank, thread } = this.peer;
    const no_op = this.dispatcher.blocking_message.rank(rank).remote_thread(thread);
    try {
      no_op
        .tag(tag_of(0, 0, Kind.no_op))
        .timeout(timeout)
        .signal(signal)();
    } catch (error) {
      // The operation itself has succeeded, and the next one will report a peer that has gone.
      if (!is_error_of("post_am", error)) throw error;
    }
  }

  /** The message if it is the next one. Otherwise it is kept for `next_in_order`. */
  in_turn(status: lci.Status): lci.Status | undefined {
    const serial = serial_in(status.tag as number);
    if (serial !== this.#received) return void this.#out_of_order.set(serial, status);
    this.#received = (serial + 1) % SERIALS;
    return status;
  }

  next_in_order(): lci.Status | undefined {
    if (this.#out_of_order.size === 0) return undefined;
    const status = this.#out_of_order.get(this.#received);
    this.#out_of_order.delete(this.#received);
    return status && this.in_turn(status);
  }
}
