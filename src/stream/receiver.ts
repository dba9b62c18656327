// The receiver's state machine: figures 3 to 5 of the paper.
import {
  type Advert,
  copy_of,
  is_direct,
  quantum_of,
  type Rules,
  span_of,
  Tally,
  type Transfer,
} from "./protocol.ts";

export interface Receive {
  /** With `null`, the bytes gather in `parts`, however many they are. */
  readonly bytes: Uint8Array | null;
  readonly size: number;
  readonly wait_all: boolean;
  /** Only one that is never advertised can be withdrawn at any time. */
  readonly may_advertise: boolean;
  /** The bytes that it has taken from the stream. */
  filled: number;
  /** What it has taken beyond `size`. */
  parts: Uint8Array[] | null;
  truncated: boolean;
}

/** Something for the caller to do. */
export type Step<R> =
  | { kind: "complete"; receive: R }
  /** Its buffer was transferred meanwhile, so it is taken out. */
  | { kind: "detached"; receive: R }
  | { kind: "advert"; receive: R; advert: Advert }
  | { kind: "ack"; freed: number }
  | { kind: "pull" };

/** Bytes that no receive has taken yet: in the ring, or given back by one that was withdrawn. */
interface Stored {
  readonly source: Uint8Array;
  at: number;
  size: number;
  ends: boolean;
}

export class Receiver<R extends Receive> {
  /** Oldest first. Those that were advertised are always the first few. */
  readonly receives: R[] = [];
  readonly tally = new Tally();
  phase = 0;
  /** No more transfers will come, so no advertised buffer is in use. */
  is_ended = false;
  readonly #rules: Rules;
  readonly #ring: Uint8Array;
  readonly #stored: Stored[] = [];
  readonly #complete: R[] = [];
  /** Counted on arrival. Adverts go out only when all that has arrived is taken. */
  #sequence = 0;
  #next_expected = 0;
  #advertised = 0;
  #position = 0;
  /** The part of the ring that the sender may not write, and how much of that is free again. */
  #used = 0;
  #freed = 0;
  #is_mid_message = false;
  #has_pulled = false;

  constructor(rules: Rules, ring: Uint8Array) {
    this.#rules = rules;
    this.#ring = ring;
  }

  get is_empty(): boolean {
    return this.#stored.length === 0;
  }

  /** How many of the first receives the sender may be writing into. */
  get exposed(): number {
    return is_direct(this.phase) && !this.is_ended ? this.#advertised : 0;
  }

  /** The sender has paused. It will never use the stale adverts, so their buffers are offered anew. */
  on_pause(): void {
    if (!is_direct(this.phase)) this.#advertised = 0;
  }

  /** False if no sender that keeps to the protocol could have made it. */
  on_transfer(transfer: Transfer): boolean {
    if (!(transfer.direct ? this.#on_direct(transfer) : this.#on_indirect(transfer))) return false;
    this.#sequence += span_of(transfer);
    this.tally.add(transfer);
    return true;
  }

  #on_direct(transfer: Transfer): boolean {
    const first = this.receives[0];
    if (this.exposed === 0 || first.filled + transfer.size > first.size) return false;
    first.filled += transfer.size;
    first.truncated = transfer.truncated;
    if (!first.wait_all) this.#next_expected += span_of(transfer) - 1;
    if (!first.wait_all || first.filled === first.size) this.#complete.push(this.take_first());
    return true;
  }

  #on_indirect(transfer: Transfer): boolean {
    const { size, ends } = transfer;
    const ring = this.#ring;
    const at = this.#position;
    if (at + size > ring.length || this.#used + span_of(transfer) > ring.length) return false;
    if (is_direct(this.phase)) this.phase++;
    this.#used += span_of(transfer);
    this.#position = (at + span_of(transfer)) % ring.length;
    this.#is_mid_message = this.#rules.messages && !ends;
    this.#has_pulled = false;
    const last = this.#stored.at(-1);
    const joins = !this.#rules.messages && last?.source === ring && last.at + last.size === at;
    if (joins && last.size + size <= quantum_of(ring.length)) last.size += size;
    else this.#stored.push({ source: ring, at, size, ends });
    return true;
  }

  /** Takes back a receive that is not exposed, and leaves its bytes for the next. */
  withdraw(receive: R): boolean {
    const index = this.receives.indexOf(receive);
    if (index < this.exposed) return false;
    this.receives.splice(index, 1);
    if (index < this.#advertised) this.#advertised--;
    if (receive.filled === 0) return true;
    const kept = receive.bytes?.length ? [copy_of(receive.bytes, 0, receive.filled)] : [];
    for (const source of [...kept, ...(receive.parts ?? [])].reverse())
      this.#stored.unshift({ source, at: 0, size: source.length, ends: false });
    return true;
  }

  /** Undoes the advert of the last step, which could not be sent. */
  retract(advert: Advert): void {
    this.#advertised--;
    this.#next_expected = advert.sequence;
  }

  /** For a receiver that takes no more. Forgets what is stored, and gives the receives that are free. */
  drop(): R[] {
    const free = [...this.#complete.splice(0), ...this.receives.splice(this.exposed)];
    this.#advertised = this.receives.length;
    this.#stored.length = 0;
    return free;
  }

  /** Does the copying that is due, up to the next thing that the caller must do. */
  step(): Step<R> | null {
    if (this.#complete.length > 0)
      return { kind: "complete", receive: this.#complete.shift() as R };
    for (;;) {
      if (this.#freed >= quantum_of(this.#ring.length) && !this.is_ended) return this.#ack();
      if (this.receives.length === 0) return null;
      if (this.is_empty) break;
      const first = this.receives[0];
      if (first.bytes !== null && first.bytes.length !== first.size)
        return { kind: "detached", receive: this.take_first() };
      if (this.#copy_into(first)) return { kind: "complete", receive: this.take_first() };
    }
    return this.is_ended ? null : (this.#advertise() ?? this.#pull());
  }

  #ack(): Step<R> {
    const freed = this.#freed;
    this.#used -= freed;
    this.#freed = 0;
    return { kind: "ack", freed };
  }

  take_first(): R {
    if (this.#advertised > 0) this.#advertised--;
    return this.receives.shift() as R;
  }

  /** True if that completes the receive. */
  #copy_into(receive: R): boolean {
    const { messages } = this.#rules;
    const stored = this.#stored[0];
    const { source, at } = stored;
    const fitting = Math.min(stored.size, Math.max(receive.size - receive.filled, 0));
    const size = messages || receive.bytes === null ? stored.size : fitting;
    if (fitting > 0) receive.bytes?.set(source.subarray(at, at + fitting), receive.filled);
    // Even the excess of a message is kept, as the receive may yet be withdrawn.
    if (size > fitting) {
      receive.parts ??= [];
      receive.parts.push(copy_of(source, at + fitting, size - fitting));
      receive.truncated = receive.bytes !== null;
    }
    receive.filled += size;
    stored.at += size;
    stored.size -= size;
    if (source === this.#ring) this.#freed += stored.ends ? size + 1 : size;
    if (stored.size === 0) this.#stored.shift();
    if (messages) return stored.ends;
    return receive.filled >= receive.size || (!receive.wait_all && this.is_empty);
  }

  /** Their buffers come first, so a newer advert could match out of turn, as in figure 6. */
  protected has_stale_adverts(): boolean {
    return !is_direct(this.phase) && this.#advertised > 0;
  }

  #advertise(): Step<R> | null {
    if (this.#advertised === this.receives.length || this.#rules.mode === "indirect") return null;
    const receive = this.receives[this.#advertised];
    if (!receive.may_advertise || this.#is_mid_message || this.has_stale_adverts()) return null;
    if (this.exposed === 0) this.#next_expected = this.#sequence;
    if (!is_direct(this.phase)) this.phase++;
    const { wait_all } = receive;
    const size = receive.size - receive.filled;
    const advert = { phase: this.phase, sequence: this.#next_expected, size, wait_all };
    this.#next_expected += wait_all ? size : 1;
    this.#advertised++;
    return { kind: "advert", receive, advert };
  }

  /** A direct-only sender would wait for ever for a receive that has no usable advert. */
  #pull(): Step<R> | null {
    if (this.#rules.mode !== "direct" || this.exposed > 0 || this.#has_pulled) return null;
    this.#has_pulled = true;
    return { kind: "pull" };
  }
}
