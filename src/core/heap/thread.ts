import { LciError } from "../../../ffi/errors.ts";
import type { Membership } from "../../bootstrap/membership.ts";

/** This thread's identity in the job. Each thread has its own copy of every module. */
export const here = {
  /** Set while the thread has a runtime. */
  job: undefined as Membership | undefined,
  /** Its record in the heap, or 0. */
  record: 0,
  /** What it writes into a lock. Shared completion objects outlast the record. */
  lock_id: -1,
  rank_n: 0,
  /** Whether it has shared or attached anything. */
  shares: false,
};

export function no_runtime(operation: string): LciError {
  return new LciError(
    "LCI_FREED",
    `${operation}: this thread has no runtime; call g_runtime_init()`,
  );
}

export const current_job = (operation: string): Membership => {
  if (here.job === undefined) throw no_runtime(operation);
  return here.job;
};
