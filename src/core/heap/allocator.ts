// The memory in which the program takes messages that came without a buffer.
import { native } from "../../../ffi/base.ts";
import { LciError } from "../../../ffi/errors.ts";
import { view_or_null } from "../base/buffers.ts";
import { error_of, Failure } from "../base/failure.ts";
import { show } from "../base/param.ts";
import type { Status } from "../base/status.ts";
import { LibraryIds } from "../base/wire.ts";
import { job_state } from "./thread.ts";

export const allocator = job_state(() => ({
  supply: null as ((size: number) => Uint8Array) | null,
  /** Whether this thread has a shared completion object. */
  may_be_shared: false,
}));

/** What the allocator has given, where a shared completion object might ask for it a second time. */
export const supplied = new WeakSet<object>();

/** Whether an engine or remote completion is the program's, and not a layer's. */
export const is_programs_id = (id: number): boolean =>
  id < LibraryIds.first || id > LibraryIds.last;

/** Exactly `size` bytes from the allocator, or what went wrong. */
export function ask_allocator(size: number, rank: number): Uint8Array | LciError {
  const failure = (what: string, cause?: unknown) =>
    Object.assign(
      error_of(Failure.allocator, "set_allocator", rank, `for ${size} bytes it ${what}`),
      { cause },
    );
  try {
    const memory = allocator.supply?.(size);
    const is_usable =
      memory instanceof Uint8Array && memory.length >= size && view_or_null(memory) !== null;
    if (!is_usable) return failure(`gave ${show(memory)}`);
    const exact = memory.length === size ? memory : memory.subarray(0, size);
    if (allocator.may_be_shared) supplied.add(exact);
    return exact;
  } catch (cause) {
    return failure(`threw ${cause instanceof Error ? cause.message : show(cause)}`, cause);
  }
}

export const copy_of = (address: number, size: number): Uint8Array => {
  const bytes = new Uint8Array(size);
  native.copy_in(bytes, 0, address, size);
  return bytes;
};

function fill_from_allocator(status: Status, data: number): void {
  const memory = ask_allocator(status.size, status.rank);
  if (memory instanceof LciError) {
    status._detail = memory;
  } else {
    native.copy_in(memory, 0, data, status.size);
    Object.assign(status, { buffer: memory });
  }
}

/** Gives a new status a copy of its message as its buffer, or the allocator's error. */
export const fill_payload = (status: Status, data: number, wants_allocator: boolean): Status => {
  if (wants_allocator && allocator.supply !== null) fill_from_allocator(status, data);
  else (status as { buffer: unknown }).buffer = copy_of(data, status.size);
  return status;
};
