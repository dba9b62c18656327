// A mailbox's buffers: where the next operation goes, and when each buffer is complete.
import { isSharedArrayBuffer } from "node:util/types";
import * as lci from "../index.ts";
import { List } from "../layer/list.ts";
import type { ThreadAddress } from "../layer/peers.ts";

/** One operation on a buffer. */
export interface Piece {
  /** Who posted it. */
  readonly rank: number;
  readonly thread: number;
  /** The mailbox that it named. */
  readonly address: lci.Tag;
  /** Where it lies in the buffer, in bytes. */
  readonly offset: number;
  readonly size: number;
}

/**
 * The status of a buffer whose epoch has ended. `tag` is the window's address, `size` the end of
 * the furthest piece, `rank` and `thread` are those of the last piece, and `value` is the epoch.
 */
export interface Completion extends lci.Status {
  readonly buffer: lci.LciBuffer;
  /** How many buffers the window had completed before this one. */
  readonly epoch: number;
  /** The number of puts and gets. */
  readonly operations: number;
  /** Each of them, in an appending or catch-all window. Otherwise empty. */
  readonly pieces: readonly Piece[];
}

/** How a buffer was posted. */
export interface Posting {
  readonly buffer: lci.LciBuffer;
  readonly bytes: Uint8Array;
  readonly threshold: number;
  readonly comp: lci.Comp | undefined;
  readonly word: Int32Array | undefined;
  readonly user_context: unknown;
}

export const is_in_shared_memory = (view: ArrayBufferView | undefined): boolean =>
  isSharedArrayBuffer(view?.buffer);

const NO_PIECES: readonly Piece[] = Object.freeze([]);

/** A posted buffer. */
export class Slot {
  readonly posting: Posting;
  readonly epoch: number;
  /** A buffer that is transferred away has no length any more. */
  readonly capacity: number;
  /** Bytes or operations so far, towards the threshold. */
  count = 0;
  operations = 0;
  end = 0;
  rank = -1;
  thread = -1;
  pieces: Piece[] | undefined = undefined;
  /** Data that has its place, and is still on the way. */
  transfers = 0;
  error: lci.LciError | undefined = undefined;
  /** Its window was closed or rewound while data was on the way. */
  is_dropped = false;

  constructor(posting: Posting, epoch: number) {
    this.posting = posting;
    this.epoch = epoch;
    this.capacity = posting.bytes.length;
  }

  is_intact(): boolean {
    return this.posting.bytes.length === this.capacity;
  }

  /** Counts an operation that has its place here. */
  add(from: ThreadAddress, offset: number, size: number, counts_bytes: boolean): void {
    this.count += counts_bytes ? size : 1;
    this.operations++;
    if (offset + size > this.end) this.end = offset + size;
    this.rank = from.rank;
    this.thread = from.thread;
  }

  /** Element 0 comes last: whoever sees it change finds the size and the data. */
  set_word(): void {
    const { word } = this.posting;
    if (word === undefined || word.length === 0) return;
    const count = (this.epoch % (2 ** 31 - 1)) + 1;
    if (word.length > 1) Atomics.store(word, 1, this.end);
    Atomics.store(word, 0, this.error === undefined ? count : -count);
    Atomics.notify(word, 0);
  }

  completion(address: lci.Tag): Completion {
    const { rank, thread, error, epoch, end: size } = this;
    const { buffer, user_context } = this.posting;
    const fields = { rank, thread, tag: address, size, buffer, user_context, value: epoch, error };
    const status = lci.idiom.make_status(fields) as {
      -readonly [N in keyof Completion]: Completion[N];
    };
    status.epoch = epoch;
    status.operations = this.operations;
    status.pieces = this.pieces ?? NO_PIECES;
    return status;
  }
}

/** Buffers fill one at a time, and complete in the same order once their data is all there. */
export class Epochs {
  /** The number of buffers that have completed. */
  epoch = 0;
  readonly #open = new List<Slot>();
  readonly #sealed = new List<Slot>();
  /** The buffers since the last `take_news`, if that holds still. */
  #news: Slot[] | undefined;
  readonly #on_complete: (slot: Slot) => void;

  constructor(on_complete: (slot: Slot) => void) {
    this.#on_complete = on_complete;
  }

  /** The buffer that takes the next operation. */
  get active(): Slot | undefined {
    return this.#open.first;
  }

  post(posting: Posting): Slot {
    const slot = new Slot(posting, this.epoch + this.#sealed.size + this.#open.size);
    this.#open.push(slot);
    this.#news?.push(slot);
    return slot;
  }

  /** The active buffer takes no more. */
  seal(error?: lci.LciError): void {
    const slot = this.#open.shift() as Slot;
    slot.error ??= error;
    if (slot.transfers === 0 && this.#sealed.size === 0) {
      this.epoch++;
      this.#on_complete(slot);
      return;
    }
    this.#sealed.push(slot);
    this.advance();
  }

  advance(): void {
    while (this.#sealed.first?.transfers === 0) {
      this.epoch++;
      this.#on_complete(this.#sealed.shift() as Slot);
    }
  }

  /** What a copy of this in another thread needs, since the last call. */
  take_news() {
    const [sealed, active] = [this.#sealed.to_array(), this.epoch + this.#sealed.size];
    const is_reset = this.#news === undefined;
    const posted = this.#news ?? [...sealed, ...this.#open.to_array()];
    this.#news = [];
    return {
      is_reset,
      posted: posted.filter(({ epoch }) => epoch >= this.epoch),
      begun: this.active === undefined ? sealed : [...sealed, this.active],
      active,
      end: active + this.#open.size,
    };
  }

  reset_news(): void {
    this.#news = undefined;
  }

  /** Takes away all buffers that have not completed. */
  clear(): Slot[] {
    const slots = [...this.#sealed.to_array(), ...this.#open.to_array()];
    this.reset_news();
    while (this.#sealed.shift() ?? this.#open.shift());
    return slots;
  }
}
