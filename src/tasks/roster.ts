// Who the workers of a run are. A worker's number is `rank * stride + thread`.
import * as lci from "../index.ts";
import { check_rank } from "../layer/errors.ts";
import { ANYWHERE } from "./job.ts";

/** A pool's threads have high indexes, and each replacement has a new one. */
export const POOL_STRIDE = 2 ** 16;

export class Roster {
  readonly stride: number;
  readonly me: number;
  /** More than any worker's number. */
  readonly bound: number;
  /** The workers that run tasks, rank by rank. A pool's worker 0 is not among them. */
  readonly places: number[];
  /** All that this worker has heard of, the lost included. */
  readonly members: Set<number>;
  /** Nothing more is taken from these, or sent to them. */
  readonly lost = new Set<number>();
  readonly is_pool: boolean;
  readonly #ranks = lci.get_rank_n();
  readonly #threads: number;

  /** Without `pool_places`, the workers are the launcher's threads. */
  constructor(pool_places?: number[]) {
    this.is_pool = pool_places !== undefined;
    this.stride = this.is_pool ? POOL_STRIDE : lci.get_thread_n();
    this.bound = this.#ranks * this.stride;
    this.me = lci.get_rank_me() * this.stride + lci.get_thread_me();
    this.places = pool_places ?? Array.from({ length: this.bound }, (_, worker) => worker);
    this.members = new Set([0, ...this.places]);
    this.#threads = this.places.length / this.#ranks;
  }

  rank_of(worker: number): number {
    return Math.floor(worker / this.stride);
  }

  thread_of(worker: number): number {
    return worker % this.stride;
  }

  /** The other living workers, counting down from this one and round. */
  others(): number[] {
    const distance = (worker: number) => (this.me - worker + this.bound) % this.bound;
    return [...this.members]
      .filter((worker) => worker !== this.me && !this.lost.has(worker))
      .sort((a, b) => distance(a) - distance(b));
  }

  runs_tasks(worker: number): boolean {
    return this.members.has(worker) && !this.lost.has(worker) && !(this.is_pool && worker === 0);
  }

  /** The worker that a user means by `rank` and `thread`. */
  place_of(operation: string, rank?: number, thread?: number): number {
    if (rank === undefined && thread === undefined) return ANYWHERE;
    check_rank(operation, rank ?? 0, this.#ranks);
    if (thread !== undefined && thread >= this.#threads) {
      const problem = `there is no thread ${thread}; a rank has 0 to ${this.#threads - 1}`;
      throw lci.idiom.invalid(operation, problem);
    }
    return this.places[(rank ?? this.rank_of(this.me)) * this.#threads + (thread ?? 0)];
  }

  describe(worker: number): string {
    return `rank ${this.rank_of(worker)}, thread ${this.thread_of(worker)}`;
  }

  loss_error(operation: string, worker: number, problem: string): lci.LciError {
    const message = `${this.describe(worker)}, ${problem}`;
    const error = new lci.LciError("LCI_PEER_FAILED", message, { operation });
    return Object.assign(error, { rank: this.rank_of(worker) });
  }
}
