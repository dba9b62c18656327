// The jobs that wait on one worker, and the order in which they run or are given away.
import * as lci from "../index.ts";
import { items_of } from "./actor_table.ts";
import { Flag, type Job } from "./job.ts";

/** Pinned jobs go first, but only so many in a row, so that polling an actor starves nothing. */
const MAX_PINNED_STREAK = 32;

export class JobQueue {
  readonly pinned = new lci.idiom.Deque<Job>();
  /** This worker takes from the front, where the newest children are, and thieves from the back. */
  readonly stealable = new lci.idiom.Deque<Job>();
  #pinned_streak = 0;

  get length(): number {
    return this.pinned.length + this.stealable.length;
  }

  add(job: Job): void {
    if (job.flags & Flag.pinned) this.pinned.push(job);
    else if (job.flags & Flag.in_turn) this.stealable.push(job);
    else this.stealable.unshift(job);
  }

  peek(): Job | undefined {
    return this.#in_turn().peek();
  }

  /** Takes the job that `peek` gives. */
  take(): Job {
    const deque = this.#in_turn();
    this.#pinned_streak = deque === this.pinned ? this.#pinned_streak + 1 : 0;
    return deque.shift();
  }

  all(): Job[] {
    return [...items_of(this.pinned), ...items_of(this.stealable)];
  }

  #in_turn(): lci.idiom.Deque<Job> {
    if (this.#pinned_streak >= MAX_PINNED_STREAK && this.stealable.length > 0)
      return this.stealable;
    return this.pinned.length > 0 ? this.pinned : this.stealable;
  }
}
