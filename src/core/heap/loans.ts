// Lets one thread view a `SharedArrayBuffer` of another. Bun can pass such a buffer only through the
// event loop, so the borrower gets an `ArrayBuffer` over the same address instead.
//
// The memory must then outlive that view. The lender holds it while the loan has users, and a view is a
// user until it is collected. A Worker may end at any time, so the main thread holds its memory too.
import { isSharedArrayBuffer } from "node:util/types";
import { BroadcastChannel, isMainThread } from "node:worker_threads";
import { adapter } from "../../../ffi/adapter.ts";
import { pin } from "../../../ffi/base.ts";
import type { LciBuffer } from "../base/buffers.ts";
import { view_as, view_type_of } from "../base/buffers.ts";
import { invalid } from "../base/param.ts";
import { blank_record, set_wide, wide, words } from "./heap.ts";
import { Loan, Root } from "./layout.ts";

const CHANNEL = "bun-lci loans";

/** A view of lent memory, as plain data. */
export interface LentView {
  loan: number;
  serial: number;
  type: number;
  offset: number;
  length: number;
}

const loans = new WeakMap<SharedArrayBuffer, number>();
/** This thread's memory whose loans may have users. */
const held = new Map<number, SharedArrayBuffer>();
/** Records of loans are only ever loans, so that a stale handle can tell by the serial. */
const spare_records: number[] = [];
const borrowed = new Map<number, WeakRef<ArrayBuffer>>();
/** A borrower may lend its view on. */
const loans_of_views = new WeakMap<ArrayBufferLike, number>();
let sweep_at = 1;
let channel: BroadcastChannel | undefined;

function open_channel(): BroadcastChannel {
  channel ??= new BroadcastChannel(CHANNEL);
  channel.unref();
  return channel;
}

/** For each thread that joins. */
export function keep_loans(): void {
  if (!isMainThread || channel !== undefined) return;
  const kept = new Map<number, SharedArrayBuffer>();
  open_channel().onmessage = (event) => {
    const [loan, memory] = (event as unknown as MessageEvent).data;
    if (memory === undefined) kept.delete(loan);
    else kept.set(loan, memory);
  };
  open_channel();
  Atomics.store(words, Root.keeps_loans, 1);
}

const collected_memory = new FinalizationRegistry<number>((loan) => {
  words[loan + Loan.serial]++;
  spare_records.push(loan);
  if (!isMainThread) open_channel().postMessage([loan]);
});

const collected_views = new FinalizationRegistry<number>((loan) => {
  if (borrowed.get(loan)?.deref() === undefined) borrowed.delete(loan);
  end_loan(loan);
});

function open_loan(memory: SharedArrayBuffer): number {
  const loan = spare_records.pop() ?? blank_record();
  set_wide(loan + Loan.address, pin(new Uint8Array(memory)));
  set_wide(loan + Loan.size, memory.byteLength);
  loans.set(memory, loan);
  collected_memory.register(memory, loan);
  if (!isMainThread) open_channel().postMessage([loan, memory]);
  return loan;
}

const memory_of = (buffer: LciBuffer) => (ArrayBuffer.isView(buffer) ? buffer.buffer : buffer);

export function is_lendable(buffer: LciBuffer): boolean {
  const memory = memory_of(buffer);
  if (loans_of_views.has(memory)) return true;
  return (
    isSharedArrayBuffer(memory) &&
    memory.byteLength > 0 &&
    !memory.growable &&
    words[Root.keeps_loans] !== 0
  );
}

export function require_lendable(operation: string, buffer: LciBuffer): void {
  if (words[Root.keeps_loans] === 0)
    throw invalid(operation, "threads can share memory only once the main thread has initialised");
  if (!is_lendable(buffer))
    throw invalid(
      operation,
      "other threads cannot reach this memory; use alloc_memory or a SharedArrayBuffer",
    );
}

/** Adds a user to the loan of a buffer that `is_lendable`, until `end_loan`. */
export function lend(buffer: LciBuffer): LentView {
  const memory = memory_of(buffer) as SharedArrayBuffer;
  const loan = loans_of_views.get(memory) ?? loans.get(memory) ?? open_loan(memory);
  Atomics.add(words, loan + Loan.users, 1);
  if (loans.has(memory)) held.set(loan, memory);
  if (held.size >= sweep_at) {
    for (const other of held.keys())
      if (Atomics.load(words, other + Loan.users) === 0) held.delete(other);
    sweep_at = 2 * held.size;
  }
  const [offset, length] = [ArrayBuffer.isView(buffer) ? buffer.byteOffset : 0, buffer.byteLength];
  return { loan, serial: words[loan + Loan.serial], type: view_type_of(buffer), offset, length };
}

export function end_loan(loan: number): void {
  Atomics.sub(words, loan + Loan.users, 1);
}

/** False if the loan has ended. Only its lender may begin it again. */
function join_loan(loan: number, serial: number): boolean {
  for (let users = Atomics.load(words, loan + Loan.users); users > 0; ) {
    const seen = Atomics.compareExchange(words, loan + Loan.users, users, users + 1);
    if (seen === users && words[loan + Loan.serial] === serial) return true;
    if (seen === users) end_loan(loan);
    users = seen === users ? 0 : seen;
  }
  return false;
}

/** A view of the lender's type and extent, or undefined if the loan has ended. */
export function borrow({ loan, serial, type, offset, length }: LentView): LciBuffer | undefined {
  if (!join_loan(loan, serial)) return undefined;
  let memory: ArrayBufferLike | undefined = held.get(loan) ?? borrowed.get(loan)?.deref();
  if (memory === undefined) {
    memory = adapter().wrap(wide(loan + Loan.address), wide(loan + Loan.size));
    borrowed.set(loan, new WeakRef(memory));
    loans_of_views.set(memory, loan);
    collected_views.register(memory, loan);
  } else {
    end_loan(loan);
  }
  return view_as(type, memory, offset, length);
}
