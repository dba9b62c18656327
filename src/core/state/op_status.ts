// Reads an operation's result from its record.
import type { LciBuffer } from "../base/buffers.ts";
import { error_of, Failure } from "../base/failure.ts";
import { Answer, Status } from "../base/status.ts";
import { join_bigint, join_halves } from "../base/tags.ts";
import { Kind, Word } from "../base/wire.ts";
import { wide, words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Flag, Op } from "../heap/layout.ts";
import { give_payload, has } from "../heap/op.ts";
import { job_state } from "../heap/thread.ts";

export const causes = job_state(() => ({
  /** What this thread knows of why a rank cannot be reached. */
  by_rank: new Map<number, string>(),
  /** The native library's own words for its latest failure. */
  backend: "",
}));

const float_bits = new Int32Array(2);
const [singles, doubles] = [
  new Float32Array(float_bits.buffer),
  new Float64Array(float_bits.buffer),
];

/** The value that an atomic left in the words at `index`. */
export function old_value(
  index: number,
  size: number,
  signed: boolean,
  is_float: boolean,
): number | bigint {
  const low = words[index];
  if (is_float) {
    float_bits[0] = low;
    float_bits[1] = words[index + 1];
    return size === 4 ? singles[0] : doubles[0];
  }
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

/** `names` goes into an error. */
export function status_of_op(
  op: OpRef,
  name: string,
  buffer: LciBuffer | null,
  context: unknown,
  names = "",
): Status {
  const failure = words[op + Op.failure];
  const has_payload = failure === Failure.none && has(op, Flag.has_payload);
  const rank = words[op + Op.rank];
  const size = wide(op + Op.size);
  const status = new Status(
    has_payload ? Answer.done_with_payload : Answer.done,
    rank,
    words[op + Op.thread],
    join_halves(words[op + Op.tag_low], words[op + Op.tag_high]),
    failure === Failure.none || failure === Failure.truncated ? size : 0,
    buffer,
    context,
  );
  if (failure !== Failure.none)
    status._detail = error_of(failure, name, rank, detail_of(op, failure), names);
  else if (has_payload) give_payload(op, status);
  else if ((words[op + Op.word] & Word.kind) === Kind.atomic)
    status._detail = old_value(op + Op.inline, size, has(op, Flag.signed), has(op, Flag.float));
  return status;
}
