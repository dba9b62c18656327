// What an operation's record holds besides numbers: data, a key, and a charge against its sender.
import { native, pin } from "../../../ffi/base.ts";
import { LciError } from "../../../ffi/errors.ts";
import { ASSERTING, assert } from "../base/assert.ts";
import { Answer, NOTE_STEP, type Status } from "../base/status.ts";
import { MESSAGE_OVERHEAD } from "../base/wire.ts";
import { allocator, ask_allocator, fill_payload } from "./allocator.ts";
import { address_of, give_record, set_wide, wide, words } from "./heap.ts";
import type { OpRef, PeerRef, ThreadRef } from "./layout.ts";
import { Flag, INLINE_BYTES, Op, Peer, ThreadRecord } from "./layout.ts";
import { is_listed } from "./list.ts";
import { give_slab_packet } from "./slab.ts";
import { here } from "./thread.ts";

/** Arrays that large messages land in, where only this thread can come to take them. */
const target_arrays = new Map<number, Uint8Array | LciError>();

export const peer_of = (op: OpRef): PeerRef => words[op + Op.peer] as PeerRef;

export function has(op: OpRef, flag: number): boolean {
  return (words[op + Op.flags] & flag) !== 0;
}

export function mark(op: OpRef, flag: number): void {
  words[op + Op.flags] |= flag;
}

export function allocate_payload(from: number, size: number): number {
  const block = native.allocate(from, Math.max(size, 1));
  if (block === 0) throw new LciError("LCI_LIMIT", `no memory to hold a message of ${size} bytes`);
  return block;
}

export function borrow_payload(op: OpRef, address: number): void {
  set_wide(op + Op.payload, address);
  mark(op, Flag.has_payload);
}

/** Copies a borrowed payload, so that the record can be kept. */
export function retain_payload(op: OpRef): void {
  if (
    (words[op + Op.flags] & (Flag.has_payload | Flag.owns_payload | Flag.in_slab)) !==
    Flag.has_payload
  )
    return;
  const size = wide(op + Op.size);
  const from = wide(op + Op.payload);
  if (size > INLINE_BYTES) {
    set_wide(op + Op.payload, allocate_payload(from, size));
  } else {
    native.copy(address_of(op + Op.inline), from, size);
    set_wide(op + Op.payload, address_of(op + Op.inline));
  }
  mark(op, Flag.owns_payload);
  if (target_arrays.size > 0) target_arrays.delete(op);
}

/** The message is received as one of no bytes, so that its sender ends as usual. */
function drop_for_allocator(op: OpRef, error: LciError): void {
  target_arrays.set(op, error);
  set_wide(op + Op.size, 0);
  borrow_payload(op, address_of(op + Op.inline));
}

/**
 * Makes room for a message that has no buffer. False if there is no memory for it. `stays_here` if no
 * other thread can carry it on, and `is_taken_here` if none can take its status either.
 */
export function allocate_target(op: OpRef, stays_here: boolean, is_taken_here: boolean): boolean {
  const size = wide(op + Op.size);
  const asks =
    stays_here && is_taken_here && allocator.supply !== null && has(op, Flag.wants_allocator);
  let address: number;
  try {
    if (stays_here) {
      const array = asks ? ask_allocator(size, words[op + Op.rank]) : new Uint8Array(size);
      if (asks) mark(op, Flag.allocated);
      if (array instanceof LciError) {
        drop_for_allocator(op, array);
        return true;
      }
      target_arrays.set(op, array);
      address = pin(array);
    } else {
      address = allocate_payload(0, size);
      mark(op, Flag.owns_payload);
    }
  } catch {
    return false;
  }
  set_wide(op + Op.address, address);
  borrow_payload(op, address);
  return true;
}

/** Gives a new status the record's payload as its buffer. */
export function give_payload(op: OpRef, status: Status, may_ask = true): Status {
  const array = target_arrays.size > 0 ? target_arrays.get(op) : undefined;
  const asks = may_ask && has(op, Flag.wants_allocator) && allocator.supply !== null;
  if (array === undefined || (asks && !has(op, Flag.allocated)))
    return fill_payload(status, wide(op + Op.payload), asks);
  return Object.assign(status, array instanceof LciError ? { _detail: array } : { buffer: array });
}

export function has_target_array(op: OpRef): boolean {
  return target_arrays.size > 0 && target_arrays.has(op);
}

export function keep_key(op: OpRef, address: number, size: number): void {
  words[op + Op.key_size] = size;
  if (size === 0) return;
  set_wide(op + Op.key, allocate_payload(address, size));
  mark(op, Flag.owns_key);
}

export const cost_of = (size: number): number => MESSAGE_OVERHEAD + Math.min(size, 2 ** 29);

export function held_by(peer: PeerRef): number {
  return (words[peer + Peer.charged] - Atomics.load(words, peer + Peer.released)) | 0;
}

/** Needs the lock of the peer's port. */
export function charge(op: OpRef, cost: number): void {
  words[op + Op.charge] += cost;
  words[peer_of(op) + Peer.charged] += cost;
}

const release = (peer: PeerRef, cost: number): void => {
  if (here.shares) Atomics.add(words, peer + Peer.released, cost);
  else words[peer + Peer.released] += cost;
};

export function uncharge(op: OpRef): void {
  const cost = words[op + Op.charge];
  if (cost !== 0) release(peer_of(op), cost);
  words[op + Op.charge] = 0;
}

export const uncharge_status = (status: Status): void => {
  if (status._code >= NOTE_STEP && status.is_done()) uncharge_noted(status);
};

const uncharge_noted = (status: Status): void => {
  release(
    status._note as PeerRef,
    cost_of(status._answer === Answer.done_with_payload ? status.size : 0),
  );
  status._code = status._answer;
};

/** Its sender waits for an answer, so if this thread dies with it, the shared port must close. */
export function hold_by_thread(message: OpRef, thread: ThreadRef): void {
  release_from_thread(message);
  words[message + Op.holder] = thread;
  mark(message, Flag.held_by_thread);
  Atomics.add(words, thread + ThreadRecord.exposed, 1);
}

export function release_from_thread(message: OpRef): void {
  if (has(message, Flag.held_by_thread))
    Atomics.sub(words, words[message + Op.holder] + ThreadRecord.exposed, 1);
  words[message + Op.flags] &= ~Flag.held_by_thread;
}

export function free_contents(op: OpRef): void {
  release_from_thread(op);
  const flags = words[op + Op.flags];
  uncharge(op);
  if (flags & Flag.in_slab) give_slab_packet(wide(op + Op.payload));
  if (flags & Flag.owns_key) native.free(wide(op + Op.key));
  // Memory that a transport may still write to is never given back.
  if ((flags & Flag.quarantined) === 0) {
    const payload = wide(op + Op.payload);
    if (flags & Flag.owns_payload && payload !== address_of(op + Op.inline)) native.free(payload);
    if (target_arrays.size > 0) target_arrays.delete(op);
  }
  words[op + Op.flags] = 0;
}

export function free_op(op: OpRef): void {
  if (ASSERTING) assert(!is_listed(op), "a freed operation is in no list");
  free_contents(op);
  give_record(op);
}
