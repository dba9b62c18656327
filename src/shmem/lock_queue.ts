// The order in which the waiters for a lock may ask for it. On the lock's rank, element 0 of the queue
// hands out tickets, and element `1 + r` holds rank r's while it waits. So one can give up, or die,
// without holding up the rest. The lock's own element still decides who has it.
import * as lci from "../index.ts";
import type { Steps } from "../layer/steps.ts";
import { atomic_part, atomic_post, atomic_steps } from "./atomics.ts";
import type { Part, Route } from "./heap.ts";
import { post_of } from "./transfers.ts";

const NO_TICKET = 0;

export class LockQueue {
  readonly #part: Part;
  readonly #home: Route;
  readonly #tickets: Int32Array;
  #ticket = NO_TICKET;
  #has_place = false;

  constructor(queue: Int32Array, home: Route) {
    this.#part = atomic_part("set_lock", queue, 0, home.rank);
    this.#home = home;
    this.#tickets = new Int32Array(this.#part.heap.routes.length + 1);
    if (queue.length < this.#tickets.length)
      throw lci.idiom.invalid(
        "set_lock",
        `queue needs ${this.#tickets.length} elements: one more than there are ranks`,
      );
  }

  /** Takes a ticket if it has none. Gives a rank that must go first, or `undefined`. */
  *rank_ahead(): Steps<number | undefined> {
    const [part, home, tickets] = [this.#part, this.#home, this.#tickets];
    const { me, routes, queued } = part.heap;
    if (!this.#has_place) {
      // A rank has one place, which another of its promises may have.
      if (queued.has(part.start)) return me;
      queued.add(part.start);
      this.#has_place = true;
      // Odd, so that none is ever `NO_TICKET`.
      this.#ticket = Number(yield* atomic_steps(part, home, 0, "add", 2)) | 1;
      yield* atomic_steps(part, home, 1 + me, "swap", this.#ticket);
    }
    yield post_of("get", part, home, { index: 0, local: tickets, local_index: 0 }, tickets.length);
    // By their difference, as tickets wrap round.
    const is_ahead = (ticket: number) => ticket !== NO_TICKET && ((ticket - this.#ticket) | 0) < 0;
    return routes.find(({ rank, error }) => error === undefined && is_ahead(tickets[1 + rank]))
      ?.rank;
  }

  leave(): void {
    const [part, home] = [this.#part, this.#home];
    if (!this.#has_place) return;
    part.heap.queued.delete(part.start);
    if (!part.heap.is_current() || home.error !== undefined) return;
    // A ticket that was given up on its way may still land, and the next must not be overtaken.
    lci.fence(home.rank);
    part.heap.post_unwatched(atomic_post(part, home, 1 + part.heap.me, "swap", NO_TICKET));
    lci.fence(home.rank);
  }
}
