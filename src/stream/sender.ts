// The sender's state machine: figure 2 of the paper.
import {
  type Advert,
  is_direct,
  quantum_of,
  type Rules,
  span_of,
  Tally,
  type Transfer,
} from "./protocol.ts";

export interface Send {
  readonly size: number;
  /** The bytes that transfers have taken so far. */
  taken: number;
}

/** A transfer to make: bytes of a send, to a place in an advertised buffer or else in the ring. */
export interface Piece<S, A> extends Transfer {
  readonly send: S;
  readonly from: number;
  readonly advert: A | null;
  readonly to: number;
  /** The send needs no more. */
  readonly is_last: boolean;
}

export class Sender<S extends Send, A extends Advert> {
  /** Oldest first. One that nothing was taken from may be removed. Only messages may be empty. */
  readonly sends: S[] = [];
  readonly tally = new Tally();
  phase = 0;
  sequence = 0;
  stale_adverts = 0;
  readonly #rules: Rules;
  readonly #ring_size: number;
  readonly #adverts: A[] = [];
  /** How much of the first advert is used. */
  #filled = 0;
  #free: number;
  #position = 0;
  #is_pulled = false;

  constructor(rules: Rules, ring_size: number) {
    this.#rules = rules;
    this.#ring_size = this.#free = ring_size;
  }

  /**
   * Adverts are judged as they come, so that stale ones never pile up. The verdict holds, since no
   * indirect transfer is made while an advert waits.
   */
  on_advert(advert: A): void {
    if (is_direct(this.phase) || (advert.phase > this.phase && advert.sequence >= this.sequence)) {
      this.phase = advert.phase;
      this.#adverts.push(advert);
    } else {
      this.stale_adverts++;
      this.skip_phase_of(advert);
    }
  }

  /** False if the receiver frees more than was used. */
  on_ack(freed: number): boolean {
    this.#free += freed;
    return this.#free <= this.#ring_size;
  }

  /** A direct-only receiver asks for one indirect transfer. */
  on_pull(): void {
    this.#is_pulled = true;
  }

  /** A later advert of the same phase could match by chance, as in figure 8. */
  protected skip_phase_of(stale: A): void {
    if (this.phase < stale.phase) this.phase = stale.phase + 1;
  }

  next_direct(): Piece<S, A> | null {
    if (this.sends.length === 0 || this.#adverts.length === 0) return null;
    const advert = this.#adverts[0];
    const { size: total, taken } = this.sends[0];
    const to = this.#filled;
    const size = Math.min(total - taken, advert.size - to);
    this.#filled = advert.wait_all && to + size < advert.size ? to + size : 0;
    if (this.#filled === 0) this.#adverts.shift();
    return this.#cut(advert, to, size, this.#rules.messages || taken + size === total);
  }

  can_go_indirect(): boolean {
    return (
      this.sends.length > 0 &&
      this.#adverts.length === 0 &&
      this.#free > 0 &&
      (this.#rules.mode !== "direct" || this.#is_pulled)
    );
  }

  /** Only if `can_go_indirect`. It is always safe to wait for an advert instead. */
  next_indirect(): Piece<S, A> {
    const left = this.sends[0].size - this.sends[0].taken;
    const to = this.#position;
    const size = Math.min(left, this.#free, this.#ring_size - to, quantum_of(this.#ring_size));
    const is_last = size === left && (!this.#rules.messages || size < this.#free);
    const piece = this.#cut(null, to, size, is_last);
    if (is_direct(this.phase)) this.phase++;
    this.#is_pulled = false;
    this.#free -= span_of(piece);
    this.#position = (to + span_of(piece)) % this.#ring_size;
    return piece;
  }

  #cut(advert: A | null, to: number, size: number, is_last: boolean): Piece<S, A> {
    const send = this.sends[0];
    const from = send.taken;
    const ends = is_last && this.#rules.messages;
    const truncated = ends && from + size < send.size;
    const direct = advert !== null;
    const piece = { direct, size, ends, truncated, send, from, advert, to, is_last };
    send.taken += size;
    if (is_last) this.sends.shift();
    this.sequence += span_of(piece);
    this.tally.add(piece);
    return piece;
  }
}
