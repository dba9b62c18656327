// Failures travel between threads and ranks as numbers, and become errors where they are reported.
import { LciError, type LciErrorCode } from "../../../ffi/errors.ts";

export const Failure = {
  none: 0,
  truncated: 1,
  out_of_bounds: 2,
  peer_failed: 3,
  cancelled: 4,
  timeout: 5,
  freed: 6,
  no_memory: 7,
  backend: 8,
  detached: 9,
  finalised: 10,
  refused: 11,
  thread_died: 12,
  unreachable: 13,
  peer_detached: 14,
  allocator: 15,
} as const;

const MEANINGS: Record<number, [LciErrorCode, string]> = {
  [Failure.truncated]: ["LCI_TRUNCATED", "post a larger buffer, or null for any size"],
  [Failure.out_of_bounds]: [
    "LCI_OUT_OF_BOUNDS",
    "the peer has no such region, or has deregistered it; get a new rmr",
  ],
  [Failure.peer_failed]: [
    "LCI_PEER_FAILED",
    "the peer has died or left, and cannot be reached again",
  ],
  [Failure.cancelled]: ["LCI_CANCELLED", "it was cancelled"],
  [Failure.timeout]: ["LCI_TIMEOUT", "its time ran out; dump_state() lists what is pending"],
  [Failure.freed]: ["LCI_CANCELLED", "its device or matching engine was freed first"],
  [Failure.no_memory]: ["LCI_LIMIT", "there is no memory for the message"],
  [Failure.backend]: ["LCI_BACKEND", "the native library failed"],
  [Failure.detached]: [
    "LCI_INVALID_ARGUMENT",
    "its buffer was transferred while in use; leave it in place until the operation ends",
  ],
  [Failure.finalised]: ["LCI_CANCELLED", "the runtime was finalised first"],
  [Failure.refused]: ["LCI_CANCELLED", "the peer finalised without receiving the message"],
  [Failure.thread_died]: [
    "LCI_PEER_FAILED",
    "a thread ended while using a shared resource that this depends on; allocate a new one",
  ],
  [Failure.unreachable]: [
    "LCI_INVALID_ARGUMENT",
    "the two devices have no transport in common; give both the same backend",
  ],
  [Failure.allocator]: [
    "LCI_INVALID_ARGUMENT",
    "the message is dropped; the allocator must give a Uint8Array of at least its size",
  ],
  [Failure.peer_detached]: ["LCI_CANCELLED", "the peer's buffer was transferred while in use"],
};

/** A failure that a peer reports, which is not trusted to be one. */
export function known_failure(failure: number): number {
  return failure === Failure.none || failure in MEANINGS ? failure : Failure.backend;
}

/** `rank` is negative where no one peer is concerned. */
export function error_of(
  failure: number,
  operation: string,
  rank = -1,
  detail?: string,
  names = "",
): LciError {
  const [code, meaning] = MEANINGS[failure];
  const problem = `${detail ? `${detail}; ` : ""}${meaning}${names}`;
  return new LciError(code, problem, { operation, rank: rank < 0 ? undefined : rank });
}

/** For the error of a blocking call. It was made deep in progress, where a stack ends before the caller. */
export function with_callers_stack(error: Error): Error {
  Error.captureStackTrace(error, with_callers_stack);
  return error;
}
