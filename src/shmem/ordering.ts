// Ordering and completing what this thread has posted.
import * as lci from "../index.ts";
import { error_in, has_code } from "../layer/errors.ts";
import { define_operation } from "../layer/operation.ts";
import type { Steps } from "../layer/steps.ts";
import { type Heap, heap_here, shmem_steps } from "./heap.ts";

const { builder_of, LIMIT_PARAMS } = lci.idiom;

const barrier_word = new Int32Array(new SharedArrayBuffer(4));

/** Keeps this thread's loads and stores on either side of it apart. */
export function memory_barrier(): void {
  Atomics.add(barrier_word, 0, 1);
}

export function* quiet_steps(operation: string, heap: Heap): Steps<void> {
  memory_barrier();
  // Those that were used before stay listed meanwhile, so that a second `quiet` waits for them too.
  for (const route of [...heap.used]) {
    const { uses } = route;
    try {
      if (route.error !== undefined) throw error_in(operation, route.error);
      yield lci.flush_x(route.rank);
    } catch (error) {
      // A dead rank is reported once, so that the others can go on.
      if (has_code(error, "LCI_PEER_FAILED")) {
        heap.settle(route);
        heap.late_error = undefined;
      }
      throw error;
    }
    if (route.uses === uses) heap.settle(route);
  }
  const { late_error } = heap;
  heap.late_error = undefined;
  if (late_error !== undefined) throw error_in(operation, late_error);
}

/** Makes this thread's puts and atomics so far take effect, rank by rank, before its later ones. */
export const fence = define_operation("fence", {
  params: {},
  positional: [],
  run(): void {
    memory_barrier();
    for (const { rank } of heap_here("fence").used) lci.fence(rank);
  },
});
/** The builder of {@link fence}. */
export const fence_x = builder_of(fence);

/** Waits until all of this thread's puts, gets and atomics have taken effect. */
export const quiet = define_operation("quiet", {
  params: LIMIT_PARAMS,
  positional: [],
  ...shmem_steps<typeof LIMIT_PARAMS, void>("quiet", () =>
    quiet_steps("quiet", heap_here("quiet")),
  ),
});
/** The builder of {@link quiet}. */
export const quiet_x = builder_of(quiet);
