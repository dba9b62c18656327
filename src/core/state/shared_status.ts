// Statuses in shared completion objects. A notice is a status as a heap record, which any thread
// can fill in, publish and take. Objects cannot cross threads, so a status's buffer and context
// stay at home, and another thread that takes it gets a copy of the context and no buffer.
import { deserialize, serialize } from "node:v8";
import { pin } from "../../../ffi/base.ts";
import { LciError } from "../../../ffi/errors.ts";
import { type LciBuffer, view_of } from "../base/buffers.ts";
import { Answer, type Status } from "../base/status.ts";
import { high_half, low_half } from "../base/tags.ts";
import { address_of, blank_op, give_record, set_wide, wide, words } from "../heap/heap.ts";
import { CompRecord, Flag, Op, Task } from "../heap/layout.ts";
import { append } from "../heap/list.ts";
import { lock, unlock, wake_watchers } from "../heap/lock.ts";
import {
  borrow_payload,
  copy_of,
  drop_holdings,
  has,
  keep_key,
  mark,
  retain_payload,
} from "../heap/op.ts";
import { here } from "../heap/thread.ts";
import { mail } from "../heap/thread_queue.ts";
import { outcome_of } from "./op_status.ts";

interface Home {
  name: string;
  buffer: LciBuffer | null;
  context: unknown;
  error?: LciError;
}

interface Parcel {
  context: unknown;
  value?: number | bigint;
  error?: Pick<LciError, "code" | "message" | "rank">;
}

const homes = new Map<number, Home>();

function pack(notice: number, parcel: Parcel): void {
  let bytes: Uint8Array;
  try {
    bytes = serialize(parcel);
  } catch {
    // Such a context, a function for one, is still given to its own thread.
    bytes = serialize({ ...parcel, context: undefined });
  }
  keep_key(notice, pin(bytes), bytes.length);
}

export function prepare_notice(comp: number, home: Home, value?: number | bigint): number {
  const { buffer, context, error } = home;
  const notice = blank_op();
  words[notice + Op.comp] = comp;
  const is_simple = context === undefined || typeof context === "number";
  if (typeof context === "number") {
    set_wide(notice + Op.offset, context);
    mark(notice, Flag.numeric_context);
  }
  if (words[comp + CompRecord.counts]) return notice;
  if (!is_simple || error !== undefined || value !== undefined) {
    pack(notice, {
      context,
      value,
      error: error && { code: error.code, message: error.message, rank: error.rank },
    });
  }
  if (here.record !== 0 && (buffer !== null || !is_simple || error !== undefined)) {
    homes.set(notice, home);
    words[notice + Op.partner] = here.record;
  }
  return notice;
}

export function forget_notice(notice: number): void {
  homes.delete(notice);
  give_record(notice);
}

export function discard_notice(notice: number): void {
  const home = words[notice + Op.partner];
  drop_holdings(notice);
  if (home === 0 || home === here.record || !mail(home, notice, Task.forget)) forget_notice(notice);
}

export function count_signal(counter: number): void {
  if (!lock(counter)) return;
  set_wide(counter + CompRecord.count, wide(counter + CompRecord.count) + 1);
  unlock(counter);
  wake_watchers(counter);
}

export function publish_notice(notice: number): void {
  const comp = words[notice + Op.comp];
  const counts = words[comp + CompRecord.counts] !== 0;
  if (counts) count_signal(comp);
  else retain_payload(notice);
  if (counts || !lock(comp)) {
    discard_notice(notice);
    return;
  }
  append(comp + CompRecord.statuses, notice);
  words[comp + CompRecord.length]++;
  unlock(comp);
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

/** Publishes the result of an operation through the notice that was prepared for it. */
export function publish_result(op: number): void {
  const notice = words[op + Op.notice];
  words[op + Op.notice] = 0;
  for (const field of RESULT_WORDS) words[notice + field] = words[op + field];
  set_wide(notice + Op.size, wide(op + Op.size));
  set_wide(notice + Op.full_size, wide(op + Op.full_size));
  mark(notice, words[op + Op.flags] & Flag.signed);
  if (has(op, Flag.has_payload)) {
    borrow_payload(notice, wide(op + Op.payload));
    if (has(op, Flag.owns_payload) && wide(op + Op.payload) !== address_of(op + Op.inline)) {
      mark(notice, Flag.owns_payload);
      words[op + Op.flags] &= ~(Flag.owns_payload | Flag.has_payload);
    }
  }
  publish_notice(notice);
}

export function publish_status(comp: number, status: Status): void {
  const { buffer, user_context: context, error, value, tag } = status;
  const view =
    buffer && status._answer === Answer.done_with_payload ? view_of("comp_signal", buffer) : null;
  const carried = view !== null && view.byteLength >= status.size;
  const notice = prepare_notice(
    comp,
    { name: "", buffer: carried ? null : buffer, context, error },
    value,
  );
  words[notice + Op.rank] = status.rank;
  words[notice + Op.thread] = status.thread;
  words[notice + Op.tag_low] = low_half(tag);
  words[notice + Op.tag_high] = high_half(tag);
  set_wide(notice + Op.size, status.size);
  if (carried) borrow_payload(notice, pin(view));
  publish_notice(notice);
}

/** Turns a notice that was taken from its completion object into a status. */
export function read_notice(notice: number): Status {
  const home = words[notice + Op.partner] === here.record ? homes.get(notice) : undefined;
  const parcel: Parcel | undefined = has(notice, Flag.owns_key)
    ? deserialize(copy_of(wide(notice + Op.key), words[notice + Op.key_size]))
    : undefined;
  const copied = has(notice, Flag.numeric_context) ? wide(notice + Op.offset) : parcel?.context;
  const name = home?.name ?? "an operation of another thread";
  const status = outcome_of(notice, name, home?.buffer ?? null, home ? home.context : copied);
  if (parcel?.error) {
    status._detail =
      home?.error ?? new LciError(parcel.error.code, parcel.error.message, parcel.error);
  } else if (parcel?.value !== undefined) {
    status._detail = parcel.value;
  }
  discard_notice(notice);
  return status;
}
