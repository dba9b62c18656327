// Threads of the launcher that share resources finalise together, as one may depend on another's.

import { native } from "../../../ffi/base.ts";
import { clock_ms } from "../../bootstrap/clock.ts";
import { Failure } from "../base/failure.ts";
import { give_block, see_heap, take_block, words } from "../heap/heap.ts";
import { Root } from "../heap/layout.ts";
import { current_job, here } from "../heap/thread.ts";
import { has_no_sender_left } from "../membership/peer_failure.ts";
import { fail_in_flight } from "../send/cancel.ts";
import { live_requests, some_request } from "../state/request.ts";
import { block_for } from "./blocking.ts";
import type { Waits } from "./finalisation.ts";

const WRITER_TIMEOUT_MS = 2000;
const MAX_LAUNCHED_THREADS = 1024;

/** By thread index, the last epoch in which that thread began to finalise. */
function finalisations(): number {
  if (Atomics.load(words, Root.finalisations) === 0) {
    const block = take_block(MAX_LAUNCHED_THREADS);
    if (Atomics.compareExchange(words, Root.finalisations, 0, block) !== 0)
      give_block(block, MAX_LAUNCHED_THREADS);
  }
  see_heap();
  return words[Root.finalisations];
}

export function* await_sharing_threads(): Waits {
  const { rank, thread, thread_n, epoch } = current_job("finalisation");
  if (thread >= thread_n || thread_n === 1) return;
  const table = finalisations();
  Atomics.store(words, table + thread, epoch);
  native.thread_wake(0);
  for (let other = 0; here.shares && other < thread_n; other++)
    yield {
      is_over: () => Atomics.load(words, table + other) >= epoch || has_no_sender_left(rank, other),
    };
}

/** Another thread may be carrying a receive of this one. Once this one has left, it lands nothing. */
export function wait_for_writers(): void {
  const deadline = clock_ms() + WRITER_TIMEOUT_MS;
  block_for(() => !some_request(() => true) || clock_ms() > deadline);
  for (const request of live_requests()) fail_in_flight(request, Failure.finalised);
}
