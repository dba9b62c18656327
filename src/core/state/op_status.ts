// Reads an operation's result from its record.
import type { LciBuffer } from "../base/buffers.ts";
import { error_of, Failure } from "../base/failure.ts";
import { Answer, Status } from "../base/status.ts";
import { join_bigint, join_halves } from "../base/tags.ts";
import { Kind, Word } from "../base/wire.ts";
import { wide, words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Flag, Op } from "../heap/layout.ts";
import { has, payload_of } from "../heap/op.ts";
import { job_state } from "../heap/thread.ts";

export const causes = job_state(() => ({
  /** What this thread knows of why a rank cannot be reached. */
  by_rank: new Map<number, string>(),
  /** The native library's own words for its latest failure. */
  backend: "",
}));

/** The value that an atomic left in the words at `index`. */
export function old_value(index: number, size: number, signed: boolean): number | bigint {
  const low = words[index];
  if (size === 4) return signed ? low : low >>> 0;
  const value = join_bigint(low, words[index + 1]);
  return signed ? BigInt.asIntN(64, value) : value;
}

function detail_of(op: OpRef, failure: number): string | undefined {
  if (failure === Failure.peer_failed) return causes.by_rank.get(words[op + Op.rank]);
  if (failure === Failure.backend) return causes.backend;
  if (failure !== Failure.truncated) return undefined;
  return `the message has ${wide(op + Op.full_size)} bytes and the buffer ${wide(op + Op.size)}`;
}

export function status_of_op(
  op: OpRef,
  name: string,
  buffer: LciBuffer | null,
  context: unknown,
): Status {
  const failure = words[op + Op.failure];
  const payload = failure === Failure.none ? payload_of(op) : null;
  const rank = words[op + Op.rank];
  const size = wide(op + Op.size);
  const status = new Status(
    payload === null ? Answer.done : Answer.done_with_payload,
    rank,
    words[op + Op.thread],
    join_halves(words[op + Op.tag_low], words[op + Op.tag_high]),
    failure === Failure.none || failure === Failure.truncated ? size : 0,
    payload ?? buffer,
    context,
  );
  if (failure !== Failure.none) {
    status._detail = error_of(failure, name, rank, detail_of(op, failure));
  } else if ((words[op + Op.word] & Word.kind) === Kind.atomic) {
    status._detail = old_value(op + Op.inline, size, has(op, Flag.signed));
  }
  return status;
}
