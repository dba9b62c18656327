// When a dynamic sender should wait for an advert. Left alone, a sender that is ever ahead stays
// ahead, and every byte is copied twice. So large sends wait about as long as the copies would take,
// and after waiting in vain the sender does not try again for a while.

/** Below this size, an advert costs more than the copy that it saves. */
export const DIRECT_BYTES = 128 * 1024;
/** Smaller sends are often headers, whose receives are never advertised. */
const SMALL_BYTES = 16 * 1024;
const LEAST_MS = 0.05;
const MOST_MS = 1;
const BYTES_PER_MS = 4 * 2 ** 20;
const PAUSE_BYTES = { least: 2 ** 20, most: 64 * 2 ** 20 };
/** The weight of the latest send in the typical size. */
const WEIGHT = 1 / 8;

export class AdvertWait {
  #typical_size = 0;
  #expects_adverts = true;
  #deadline = 0;
  #pause = PAUSE_BYTES.least;
  /** The place in the stream from which waiting is worth another try. */
  #resume_at = 0;

  on_send(size: number): void {
    if (size < SMALL_BYTES) return;
    this.#typical_size += (size - this.#typical_size) * (this.#typical_size === 0 ? 1 : WEIGHT);
  }

  /** The receiver is at work, so the wait begins anew. */
  on_ack(expects_adverts: boolean): void {
    this.#expects_adverts = expects_adverts;
    this.#deadline = 0;
  }

  on_direct(): void {
    this.#deadline = this.#resume_at = 0;
    this.#pause = Math.max(this.#pause / 2, PAUSE_BYTES.least);
    this.#expects_adverts = true;
  }

  is_worth_waiting(sequence: number, size: number): boolean {
    const is_worth =
      this.#expects_adverts &&
      size >= SMALL_BYTES &&
      this.#typical_size >= DIRECT_BYTES &&
      sequence >= this.#resume_at;
    if (!is_worth) this.#deadline = 0;
    return is_worth;
  }

  /** Starts the clock if it is not running. */
  has_run_out(sequence: number, now: number): boolean {
    this.#deadline ||= now + Math.min(LEAST_MS + this.#typical_size / BYTES_PER_MS, MOST_MS);
    if (now < this.#deadline) return false;
    this.#deadline = 0;
    this.#resume_at = sequence + this.#pause;
    this.#pause = Math.min(this.#pause * 2, PAUSE_BYTES.most);
    return true;
  }
}
