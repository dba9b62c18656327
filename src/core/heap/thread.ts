import { LciError } from "../../../ffi/errors.ts";
import { other_copy } from "../../bootstrap/copies.ts";
import type { Membership } from "../../bootstrap/membership.ts";
import type { ThreadRef } from "./layout.ts";
import { NONE } from "./layout.ts";

const renewals: (() => void)[] = [];

/** State that lasts until the thread leaves the job. The object stays, and its fields are made anew. */
export function job_state<State extends object>(make: () => State): State {
  const state = make();
  renewals.push(() => Object.assign(state, make()));
  return state;
}

export function drop_job_state(): void {
  for (const renew of renewals) renew();
}

/** This thread's identity in the job. Each thread has its own copy of every module. */
export const here = job_state(() => ({
  /** Set while the thread has a runtime. */
  job: undefined as Membership | undefined,
  /** Its record in the heap, or 0. */
  record: NONE as ThreadRef,
  /** What it writes into a lock. Shared completion objects outlast the record. */
  lock_id: -1,
  rank_n: 0,
  /** Whether it has shared or attached anything. */
  shares: false,
}));

export function no_runtime(operation: string): LciError {
  return new LciError(
    "LCI_FREED",
    `this thread has no runtime; ${other_copy() ?? "call g_runtime_init()"}`,
    {
      operation,
    },
  );
}

export const current_job = (operation: string): Membership => {
  if (here.job === undefined) throw no_runtime(operation);
  return here.job;
};
