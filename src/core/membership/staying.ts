// The launcher's threads mostly initialise and finalise in step, so messages from a thread of a later
// epoch wait for this thread's successor. A thread that long waits in vain is not in step, and says so.
import { here, job_state } from "../heap/thread.ts";
import { count_traffic } from "./deadlock.ts";
import { activity } from "./dump.ts";

const STAY_AFTER_MS = 2000;
/** A longer pause between two rounds of progress was spent computing, not waiting. */
const LONGEST_SLEEP_MS = 250;

const staying = job_state(() => ({
  phase: "in step" as "in step" | "overtaken" | "staying",
  traffic: -1,
  waited_ms: 0,
  looked_at: 0,
}));

export function note_overtaken(): void {
  if (staying.phase === "in step") staying.phase = "overtaken";
}

export function consider_staying(now: number): void {
  if (staying.phase !== "overtaken" || activity.is_finalising) return;
  const { traffic } = count_traffic();
  const pause = Math.min(now - staying.looked_at, LONGEST_SLEEP_MS);
  staying.waited_ms = traffic === staying.traffic ? staying.waited_ms + pause : 0;
  staying.traffic = traffic;
  staying.looked_at = now;
  if (staying.waited_ms < STAY_AFTER_MS) return;
  staying.phase = "staying";
  here.job?.announce_staying();
}
