// Work stealing by lifelines. An idle worker asks a few others once, and each keeps the request
// until it has jobs to spare. Nobody ever answers "no", so idle workers are silent and can sleep.

import { Kind } from "./messages.ts";
import type { Mail } from "./messenger.ts";

/** A worker asks this many below it, and then those at doubling distances. */
const NEIGHBOURS = 8;
const MAX_SHARE = 1024;

export class Stealing {
  /** The workers that wait for jobs from this one. */
  readonly #thieves = new Set<number>();
  /** The workers that keep a request of this one. */
  readonly #asked = new Set<number>();
  readonly #mail: Mail;
  #victims: number[] = [];

  constructor(mail: Mail) {
    this.#mail = mail;
    this.#choose_victims();
  }

  ask(): void {
    for (const victim of this.#victims) {
      if (this.#asked.has(victim)) continue;
      this.#asked.add(victim);
      this.#mail.send(victim, [Kind.hungry, true]);
    }
  }

  /** A busy worker takes its requests back, lest jobs wait behind a long one while others idle. */
  withdraw(): void {
    if (this.#asked.size === 0) return;
    for (const victim of this.#asked) this.#mail.send(victim, [Kind.hungry, false]);
    this.#asked.clear();
  }

  on_hungry(thief: number, is_hungry: boolean): void {
    if (is_hungry) this.#thieves.add(thief);
    else this.#thieves.delete(thief);
  }

  on_fed(victim: number): void {
    this.#asked.delete(victim);
  }

  on_lost(worker: number): void {
    this.#thieves.delete(worker);
    this.#asked.delete(worker);
    this.#choose_victims();
  }

  /** Divides the queued jobs evenly with the thieves. `give` says how many it really sent. */
  share(queued: number, give: (thief: number, count: number) => number): void {
    if (queued < 2 || this.#thieves.size === 0) return;
    const count = Math.min(Math.floor(queued / (this.#thieves.size + 1)) || 1, MAX_SHARE);
    let left = queued;
    for (const thief of this.#thieves) {
      if (left <= count || give(thief, count) === 0) return;
      left -= count;
      this.#thieves.delete(thief);
    }
  }

  /** The living form a ring, so jobs can reach every one of them. */
  #choose_victims(): void {
    const is_chosen = (distance: number) => distance <= NEIGHBOURS || !(distance & (distance - 1));
    this.#victims = this.#mail.others().filter((_, index) => is_chosen(index + 1));
  }
}
