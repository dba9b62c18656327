// A lock is an element of a symmetric array. One rank's copy counts: 0, or the holder's rank plus one.
// Unlike a queue of waiters, that lets one give up, and shows whether the holder has died.
import * as lci from "../index.ts";
import { error_in, has_code } from "../layer/errors.ts";
import { define_operation } from "../layer/operation.ts";
import { when_none_left } from "../layer/peers.ts";
import type { Steps } from "../layer/steps.ts";
import {
  type AtomicArray,
  atomic_array,
  atomic_part,
  atomic_post,
  atomic_steps,
} from "./atomics.ts";
import { ELEMENT, type Heap, part_of, shmem_steps } from "./heap.ts";
import { LockQueue } from "./lock_queue.ts";
import { quiet_steps } from "./ordering.ts";
import { element_for } from "./transfers.ts";

const { builder_of, invalid, LIMIT_PARAMS, param } = lci.idiom;

const PAUSE_MS = { first: 0.001, most: 1 };

const NOBODY = -1;

const LOCK = {
  /** A symmetric array of 32-bit or 64-bit integers, which only the lock operations touch. */
  array: atomic_array,
  /** Which of its elements is the lock. */
  index: param.defaulted<[index?: number]>(ELEMENT.index.check, 0),
  ...LIMIT_PARAMS,
};

const WAITING = {
  ...LOCK,
  /** Makes it first come, first served: a symmetric array for this lock alone, one longer than there are ranks. */
  queue: param.optional<[queue?: Int32Array]>(
    lci.idiom.check.instance(Int32Array, "an Int32Array"),
  ),
};

function lock_of(operation: string, array: AtomicArray, index: number) {
  const { heap } = part_of(operation, array);
  const part = atomic_part(operation, array, index, heap.me);
  const offset = part.start + index * part.width;
  // The locks of one array are spread over the ranks.
  const home = heap.routes[((offset - part.block.start) / part.width) % heap.routes.length];
  const [mine, free] = [heap.me + 1, 0].map((value) => element_for(operation, part, value));
  return { heap, part, index, offset, home, mine, free };
}

/** Asks once. Gives the rank that holds the lock, or `NOBODY` if it was free and is now this rank's. */
function* try_for(operation: string, array: AtomicArray, index: number): Steps<number> {
  const { heap, part, offset, home, mine, free } = lock_of(operation, array, index);
  if (heap.locks.has(offset)) return heap.me;
  heap.locks.set(offset, false);
  let holder: number;
  try {
    holder = Number(yield* atomic_steps(part, home, index, "cswap", mine, free)) - 1;
  } catch (error) {
    heap.locks.delete(offset);
    // The request may still win, so a release follows it.
    if (heap.is_current() && !has_code(error, "LCI_PEER_FAILED")) {
      lci.fence(home.rank);
      heap.post_unwatched(atomic_post(part, home, index, "cswap", free, mine));
      lci.fence(home.rank);
    }
    throw error;
  }
  if (holder < 0) heap.locks.set(offset, Symbol("held"));
  else heap.locks.delete(offset);
  if (holder < -1 || holder >= heap.routes.length)
    throw invalid(operation, "something else has written to the lock; it must start as 0");
  const death = heap.routes[holder]?.error;
  if (death !== undefined) throw error_in(operation, death);
  return holder;
}

/** Gives the first death, which must not keep the lock from the ranks that live. */
function* quiet_survivors(heap: Heap): Steps<unknown> {
  try {
    yield* quiet_steps("clear_lock", heap);
    return undefined;
  } catch (error) {
    if (!has_code(error, "LCI_PEER_FAILED")) throw error;
    yield* quiet_survivors(heap);
    return error;
  }
}

/** Asks again and again, less and less often. */
function* take(heap: Heap, array: AtomicArray, index: number, queue?: LockQueue): Steps<void> {
  let watched: { holder: number; stop(): void; failure?: lci.LciError } | undefined;
  try {
    for (let pause = PAUSE_MS.first; ; pause = Math.min(2 * pause, PAUSE_MS.most)) {
      const ahead = queue && (yield* queue.rank_ahead());
      const holder = ahead ?? (yield* try_for("set_lock", array, index));
      if (holder === NOBODY) return;
      if (watched?.holder !== holder) {
        watched?.stop();
        const stop = when_none_left(
          () => heap.peers(holder),
          (failure) => Object.assign(watched ?? {}, { failure }),
        );
        watched = { holder, stop };
      }
      if (watched.failure) throw error_in("set_lock", watched.failure);
      const end = lci.idiom.clock_ms() + pause * (0.5 + Math.random());
      let rounds = 0;
      // Always one round of progress, in which deaths are noticed.
      yield { is_over: () => ++rounds > 2 && lci.idiom.clock_ms() >= end, rank: holder };
    }
  } finally {
    queue?.leave();
    watched?.stop();
  }
}

/** Waits for a lock, and takes it. What it gives clears the lock at the end of a `using` block. */
export const set_lock = define_operation("set_lock", {
  params: WAITING,
  positional: ["array", "index"],
  ...shmem_steps<typeof WAITING, Disposable>(
    "set_lock",
    function* ({ array, index, queue }, blocks) {
      const { heap, offset, home } = lock_of("set_lock", array, index);
      if (blocks && heap.locks.has(offset))
        throw invalid("set_lock", "this rank holds the lock, and would wait for itself");
      yield* take(heap, array, index, queue && new LockQueue(queue, home));
      const hold = heap.locks.get(offset);
      // By then it may have been cleared, and taken by another task of this thread.
      const clear = () =>
        heap.is_current() && heap.locks.get(offset) === hold && clear_lock(array, index);
      return { [Symbol.dispose]: clear };
    },
  ),
});
/** The builder of {@link set_lock}. */
export const set_lock_x = builder_of(set_lock);

/** Takes a lock if it is free, and says whether it did. */
export const try_lock = define_operation("try_lock", {
  params: LOCK,
  positional: ["array", "index"],
  ...shmem_steps<typeof LOCK, boolean>("try_lock", function* ({ array, index }) {
    const is_taken = (yield* try_for("try_lock", array, index)) === NOBODY;
    if (!is_taken) lci.progress();
    return is_taken;
  }),
});
/** The builder of {@link try_lock}. */
export const try_lock_x = builder_of(try_lock);

/** Does a `quiet`, so that the next holder finds this one's puts, and releases the lock. */
export const clear_lock = define_operation("clear_lock", {
  params: LOCK,
  positional: ["array", "index"],
  ...shmem_steps<typeof LOCK, void>("clear_lock", function* ({ array, index }) {
    const { heap, part, offset, home, mine, free } = lock_of("clear_lock", array, index);
    const hold = heap.locks.get(offset);
    if (!hold) throw invalid("clear_lock", "this rank does not hold the lock");
    heap.locks.set(offset, false);
    let death: unknown;
    try {
      death = yield* quiet_survivors(heap);
      yield* atomic_steps(part, home, index, "cswap", free, mine);
    } catch (error) {
      // Clearing it again is harmless, even if this release does get there.
      heap.locks.set(offset, hold);
      throw error;
    }
    heap.locks.delete(offset);
    if (death !== undefined) throw death;
  }),
});
/** The builder of {@link clear_lock}. */
export const clear_lock_x = builder_of(clear_lock);
