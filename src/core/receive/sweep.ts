// Takes unexpected messages out of wherever they wait in this thread.

import { words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Root } from "../heap/layout.ts";
import { discard_cancelled, is_cancelled } from "../transport/cancel_token.ts";
import { engines, read_thread_queue, sift_unrouted } from "./registry.ts";

/** Each sweep looks at every message, so a run of cancellations is swept together. */
const SWEEP_EVERY_MS = 20;

let swept_cancellations = 0;
let swept_at = 0;

export function take_messages(is_wanted: (message: OpRef) => boolean): OpRef[] {
  const taken: OpRef[] = [];
  for (const matcher of new Set(engines.values())) {
    if (!matcher.has_unexpected() || !matcher.lock()) continue;
    for (const message of matcher.unexpected().filter(is_wanted)) {
      matcher.remove_unexpected(message);
      taken.push(message);
    }
    matcher.unlock();
  }
  sift_unrouted((message) => is_wanted(message) && taken.push(message) > 0);
  return taken;
}

/** A message that its sender has cancelled still holds memory and credit, in whichever thread has it. */
export function sweep_cancelled(now: number): void {
  const cancellations = Atomics.load(words, Root.cancellations);
  if (cancellations === swept_cancellations || now < swept_at + SWEEP_EVERY_MS) return;
  swept_cancellations = cancellations;
  swept_at = now;
  read_thread_queue();
  for (const message of take_messages(is_cancelled)) discard_cancelled(message);
}
