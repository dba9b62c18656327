// Work stealing by lifelines. An idle worker asks a few others once, and each keeps the request
// until it has jobs to spare. Nobody ever answers "no", so idle workers are silent and can sleep.

import { Kind } from "./messages.ts";
import type { Messenger } from "./messenger.ts";

/** A worker asks this many below it, and then those at doubling distances. */
const NEIGHBOURS = 8;
export const MAX_SHARE = 1024;

export class Stealing {
  /** The workers that wait for jobs from this one. */
  readonly #thieves = new Set<number>();
  /** The workers that keep a request of this one. */
  readonly #asked = new Set<number>();
  readonly #messenger: Messenger;
  #victims: number[] = [];

  constructor(messenger: Messenger) {
    this.#messenger = messenger;
    this.choose_victims();
  }

  ask(): void {
    for (const victim of this.#victims) {
      if (this.#asked.has(victim)) continue;
      this.#asked.add(victim);
      this.#messenger.send(victim, [Kind.steal, true]);
    }
  }

  /** A busy worker takes its requests back, lest jobs wait behind a long one while others idle. */
  cancel_requests(): void {
    if (this.#asked.size === 0) return;
    for (const victim of this.#asked) this.#messenger.send(victim, [Kind.steal, false]);
    this.#asked.clear();
  }

  on_steal_request(thief: number, wants_jobs: boolean): void {
    if (wants_jobs) this.#thieves.add(thief);
    else this.#thieves.delete(thief);
  }

  on_stolen(victim: number): void {
    this.#asked.delete(victim);
  }

  on_lost(worker: number): void {
    this.#thieves.delete(worker);
    this.#asked.delete(worker);
    this.choose_victims();
  }

  has_thief(): boolean {
    return this.#thieves.size > 0;
  }

  /** Serves the thief that has waited longest. `give` says whether it sent anything. */
  serve(give: (thief: number) => boolean): void {
    const [thief] = this.#thieves;
    if (give(thief)) this.#thieves.delete(thief);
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
  choose_victims(): void {
    const { roster } = this.#messenger;
    // A pool's worker 0 runs nothing, and all its workers take jobs from it.
    if (roster.is_pool && roster.me === 0) return;
    const is_chosen = (distance: number) => distance <= NEIGHBOURS || !(distance & (distance - 1));
    this.#victims = roster
      .others()
      .filter((worker, index) => is_chosen(index + 1) || (roster.is_pool && worker === 0));
  }
}
