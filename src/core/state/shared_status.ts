// Statuses in shared completion objects: heap records, which any thread can fill in, publish and
// take. Objects cannot cross threads, so a status's buffer and context stay in its home thread. Another
// thread that takes it gets a copy of the context, and a view of the buffer if that can be lent.
import { deserialize, serialize } from "node:v8";
import { pin } from "../../../ffi/base.ts";
import { LciError } from "../../../ffi/errors.ts";
import { type LciBuffer, view_of } from "../base/buffers.ts";
import { Answer, type Status } from "../base/status.ts";
import { high_half, low_half } from "../base/tags.ts";
import { copy_of, supplied } from "../heap/allocator.ts";
import { address_of, blank_op, give_record, set_wide, wide, words } from "../heap/heap.ts";
import type { OpRef, ThreadRef } from "../heap/layout.ts";
import { CompRecord, Flag, Loan, Op, Task } from "../heap/layout.ts";
import { append } from "../heap/list.ts";
import { borrow, end_loan, is_lendable, lend } from "../heap/loans.ts";
import { lock, unlock, wake_watchers } from "../heap/lock.ts";
import { borrow_payload, free_contents, has, keep_key, mark, retain_payload } from "../heap/op.ts";
import { log_signal } from "../heap/signal_log.ts";
import { give_slab_packet, view_slab_packet } from "../heap/slab.ts";
import { here } from "../heap/thread.ts";
import { send_to_thread } from "../heap/thread_queue.ts";
import { status_of_op } from "./op_status.ts";

interface Home {
  name: string;
  buffer: LciBuffer | null;
  context: unknown;
  error?: LciError;
}

interface PackedFields {
  context: unknown;
  value?: number | bigint;
  error?: Pick<LciError, "code" | "problem" | "operation" | "rank">;
}

const homes = new Map<number, Home>();

function pack(record: OpRef, packed: PackedFields): void {
  let bytes: Uint8Array;
  try {
    bytes = serialize(packed);
  } catch {
    // Such a context, a function for one, is still given to its own thread.
    bytes = serialize({ ...packed, context: undefined });
  }
  keep_key(record, pin(bytes), bytes.length);
}

function lend_buffer(record: OpRef, buffer: LciBuffer): void {
  const { loan, type, offset, length } = lend(buffer);
  words[record + Op.loan] = loan;
  words[record + Op.view_type] = type;
  set_wide(record + Op.view_offset, offset);
  set_wide(record + Op.view_length, length);
}

function lent_buffer(record: OpRef): LciBuffer | null {
  const [loan, type] = [words[record + Op.loan], words[record + Op.view_type]];
  if (loan === 0) return null;
  const [offset, length] = [wide(record + Op.view_offset), wide(record + Op.view_length)];
  return borrow({ loan, serial: words[loan + Loan.serial], type, offset, length }) ?? null;
}

/** The status holds the packet until it is released. */
function lease_packet(record: OpRef, status: Status): void {
  let packet = wide(record + Op.payload);
  words[record + Op.flags] &= ~Flag.in_slab;
  const release = () => {
    if (packet !== 0) give_slab_packet(packet);
    packet = 0;
  };
  Object.assign(status, {
    _code: Answer.done_with_payload,
    buffer: view_slab_packet(packet, status.size),
    _detail: { release },
  });
}

export function prepare_shared_status(comp: number, home: Home, value?: number | bigint): OpRef {
  const { buffer, context, error } = home;
  const record = blank_op();
  words[record + Op.comp] = comp;
  const is_simple = context === undefined || typeof context === "number";
  if (typeof context === "number") {
    set_wide(record + Op.numeric_context, context);
    mark(record, Flag.numeric_context);
  }
  if (words[comp + CompRecord.counts]) return record;
  if (!is_simple || error !== undefined || value !== undefined) {
    pack(record, {
      context,
      value,
      error: error && {
        code: error.code,
        problem: error.problem ?? error.message,
        operation: error.operation,
        rank: error.rank,
      },
    });
  }
  if (here.record !== 0 && (buffer !== null || !is_simple || error !== undefined)) {
    homes.set(record, home);
    words[record + Op.home_thread] = here.record;
    if (buffer !== null && is_lendable(buffer)) lend_buffer(record, buffer);
  }
  return record;
}

export function free_shared_status(record: OpRef): void {
  homes.delete(record);
  give_record(record);
}

export function discard_shared_status(record: OpRef): void {
  const home = words[record + Op.home_thread] as ThreadRef;
  free_contents(record);
  if (words[record + Op.loan] !== 0) end_loan(words[record + Op.loan]);
  if (home === 0 || home === here.record || !send_to_thread(home, record, Task.free_status))
    free_shared_status(record);
}

export function count_signal(counter: number): void {
  if (!lock(counter)) return;
  set_wide(counter + CompRecord.count, wide(counter + CompRecord.count) + 1);
  unlock(counter);
  wake_watchers(counter);
}

export function publish_shared_status(record: OpRef): void {
  const comp = words[record + Op.comp];
  const counts = words[comp + CompRecord.counts] !== 0;
  if (counts) count_signal(comp);
  else retain_payload(record);
  if (counts || !lock(comp)) {
    discard_shared_status(record);
    return;
  }
  append(comp + CompRecord.statuses, record);
  words[comp + CompRecord.length]++;
  unlock(comp);
  log_signal(comp);
  wake_watchers(comp);
}

const RESULT_WORDS = [
  Op.word,
  Op.tag_low,
  Op.tag_high,
  Op.rank,
  Op.thread,
  Op.failure,
  Op.inline,
  Op.inline + 1,
];

/** Publishes the result of an operation through the record that was prepared for it. */
export function publish_result(op: OpRef): void {
  const record = words[op + Op.shared_status] as OpRef;
  words[op + Op.shared_status] = 0;
  for (const field of RESULT_WORDS) words[record + field] = words[op + field];
  set_wide(record + Op.size, wide(op + Op.size));
  set_wide(record + Op.full_size, wide(op + Op.full_size));
  mark(record, words[op + Op.flags] & (Flag.signed | Flag.float | Flag.wants_allocator));
  if (has(op, Flag.has_payload)) {
    borrow_payload(record, wide(op + Op.payload));
    if (has(op, Flag.owns_payload) && wide(op + Op.payload) !== address_of(op + Op.inline)) {
      mark(record, Flag.owns_payload);
      words[op + Op.flags] &= ~(Flag.owns_payload | Flag.has_payload);
    }
  }
  publish_shared_status(record);
}

export function publish_status(comp: number, status: Status): void {
  const { buffer, user_context: context, error, value, tag } = status;
  const view =
    buffer && status._answer === Answer.done_with_payload ? view_of("comp_signal", buffer) : null;
  const is_supplied = buffer !== null && supplied.has(buffer);
  const carried =
    view !== null && view.byteLength >= status.size && !(is_supplied && is_lendable(buffer));
  const record = prepare_shared_status(
    comp,
    { name: "", buffer: carried && !is_supplied ? null : buffer, context, error },
    value,
  );
  words[record + Op.rank] = status.rank;
  words[record + Op.thread] = status.thread;
  words[record + Op.tag_low] = low_half(tag);
  words[record + Op.tag_high] = high_half(tag);
  set_wide(record + Op.size, status.size);
  if (carried) borrow_payload(record, pin(view));
  if (carried) mark(record, Flag.wants_allocator);
  publish_shared_status(record);
}

/** Turns a record that was taken from its completion object into a status. */
export function read_shared_status(record: OpRef): Status {
  const home = words[record + Op.home_thread] === here.record ? homes.get(record) : undefined;
  const packed: PackedFields | undefined = has(record, Flag.owns_key)
    ? deserialize(copy_of(wide(record + Op.key), words[record + Op.key_size]))
    : undefined;
  const copied = has(record, Flag.numeric_context)
    ? wide(record + Op.numeric_context)
    : packed?.context;
  const name = home?.name ?? "an operation of another thread";
  const is_leased = has(record, Flag.in_slab);
  if (is_leased || home?.buffer) words[record + Op.flags] &= ~Flag.has_payload;
  const status = status_of_op(
    record,
    name,
    home ? home.buffer : lent_buffer(record),
    home ? home.context : copied,
  );
  if (is_leased) lease_packet(record, status);
  if (packed?.error) {
    status._detail =
      home?.error ?? new LciError(packed.error.code, packed.error.problem, packed.error);
  } else if (packed?.value !== undefined) {
    status._detail = packed.value;
  }
  discard_shared_status(record);
  return status;
}
