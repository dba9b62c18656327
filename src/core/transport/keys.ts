// Memory keys, and the reads and writes that use them.
//
// A read by `process_vm_readv`, or by UCX's emulation, succeeds even if its key is no longer valid. So
// each key comes with a guard: a random number in its owner's heap, which changes when the owner takes
// the memory back. Whoever has read data with the key reads the guard afterwards. If that is unchanged,
// the data is what its owner meant to give.
//
// Packed, they are the guard's value, the sizes of the two keys, the data's key and the guard's.

import { native } from "../../../ffi/base.ts";
import { Access, Limit, Result } from "../base/abi.ts";
import { address_of, blank_record, give_record, set_wide, wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef } from "../heap/layout.ts";
import { Guard, Op, Peer, PortRecord } from "../heap/layout.ts";
import { append, unlink } from "../heap/list.ts";
import { keep_key } from "../heap/op.ts";
import { Step } from "../heap/steps.ts";
import { error_text } from "../state/endpoints.ts";
import { causes } from "../state/op_status.ts";
import type { Port } from "../state/port.ts";
import { report_broken } from "./broken.ts";
import type { Blocked } from "./op_lists.ts";
import { put_in_flight } from "./op_lists.ts";
import { end_registration, register, registration_of } from "./registrations.ts";
import { context_of } from "./transmit.ts";

const HEAD_BYTES = 16;
const GUARD_BYTES = 8;

/** Makes stale all the keys that the guard at this index has covered. */
export function renew_guard(guard: number): void {
  set_wide(guard, 1 + Math.random());
  // The store must be seen before any of those with which the program reuses the memory. On arm64
  // the first of these two waits for it, and those wait for the second.
  Atomics.add(words, guard, 0);
  Atomics.load(words, guard);
}

/** Lets peers read the guard at this index, and gives the backend's handle, or 0. */
export function register_guard(port: Port, endpoint: number, guard: number): number {
  return register(port, endpoint, address_of(guard), GUARD_BYTES, Access.remote_read);
}

/** A `Guard` record for a region, or 0 if it cannot be registered. Needs the port's lock. */
export function take_guard(port: Port): number {
  const spare = words[port.record + PortRecord.spare_guards];
  if (spare !== 0) unlink(port.record + PortRecord.spare_guards, spare);
  const record = spare || blank_record();
  if (spare === 0)
    set_wide(record + Guard.handle, register_guard(port, port.net, record + Guard.value));
  renew_guard(record + Guard.value);
  if (wide(record + Guard.handle) !== 0) return record;
  give_record(record);
  return 0;
}

/** A guard stays registered while its port is open, since a stale key may be checked at any time. */
export function give_guard(port: Port, record: number): void {
  append(port.record + PortRecord.spare_guards, record);
}

/** Packs the keys of two registrations at the index `at`, and gives the size; 0 if they have none. */
export function pack_keys(
  at: number,
  endpoint: number,
  data: number,
  guard: number,
  guard_handle: number,
): number {
  const keys = address_of(at) + HEAD_BYTES;
  const data_size = data === 0 || guard_handle === 0 ? 0 : native.region_key(endpoint, data, keys);
  const guard_size =
    data_size <= 0 ? 0 : native.region_key(endpoint, guard_handle, keys + data_size);
  set_wide(at, wide(guard));
  words[at + 2] = data_size;
  words[at + 3] = guard_size;
  return guard_size <= 0 ? 0 : HEAD_BYTES + data_size + guard_size;
}

/** Gives an operation packed keys, which it copies unless they `outlast` it. Malformed ones are none. */
export function unpack_keys(op: OpRef, packed: number, size: number, outlast: boolean): void {
  words[op + Op.key_size] = 0;
  if (size <= HEAD_BYTES) return;
  native.copy(address_of(op + Op.guard), packed, HEAD_BYTES);
  const [data_size, guard_size] = [words[op + Op.data_key_size], words[op + Op.guard_key_size]];
  const is_key = (bytes: number) => bytes > 0 && bytes <= Limit.key;
  if (!is_key(data_size) || !is_key(guard_size) || HEAD_BYTES + data_size + guard_size !== size)
    return;
  words[op + Op.key_size] = size - HEAD_BYTES;
  if (outlast) set_wide(op + Op.key, packed + HEAD_BYTES);
  else keep_key(op, packed + HEAD_BYTES, size - HEAD_BYTES);
}

function note_result(port: Port, peer: PeerRef, op: OpRef, result: number): number {
  if (result === Result.pending) put_in_flight(op, Step.awaiting_transfer);
  else if (result === Result.broken) report_broken(port, peer);
  else if (result === Result.failed) causes.backend = error_text(wide(peer + Peer.endpoint));
  return result;
}

/** Starts a remote read or write of an operation's data from `start` on, and gives the backend's result. */
export function transfer(
  port: Port,
  peer: PeerRef,
  op: OpRef,
  writes: boolean,
  offset: number,
  start = 0,
): number {
  // The backend copies a few bytes, and needs no registration of them.
  const is_short = wide(op + Op.size) <= Limit.inject;
  const access = writes ? Access.none : Access.local_write;
  const registration = is_short ? 0 : registration_of(port, peer, op, access);
  if (registration === 0 && !is_short) return note_result(port, peer, op, Result.failed);
  const result = native.link_transfer(
    wide(peer + Peer.endpoint),
    wide(peer + Peer.link),
    Number(writes),
    wide(op + Op.address) + start,
    registration,
    wide(op + Op.key),
    words[op + Op.data_key_size],
    offset + start,
    wide(op + Op.size) - start,
    context_of(op),
  );
  return note_result(port, peer, op, result);
}

/** Starts a read of the guard, and gives the backend's result. */
export function read_guard(port: Port, peer: PeerRef, op: OpRef): number {
  end_registration(op);
  const result = native.link_transfer(
    wide(peer + Peer.endpoint),
    wide(peer + Peer.link),
    0,
    address_of(op + Op.guard_read),
    0,
    wide(op + Op.key) + words[op + Op.data_key_size],
    words[op + Op.guard_key_size],
    0,
    GUARD_BYTES,
    context_of(op),
  );
  return note_result(port, peer, op, result);
}

/** Takes the result of `read_guard`. */
export function is_guard_intact(op: OpRef, result: number): boolean {
  return result === Result.ok && wide(op + Op.guard_read) === wide(op + Op.guard);
}

/** Whether a transfer has ended within its call. */
export const is_settled = (result: number): boolean =>
  result === Result.ok || result === Result.failed;

/** The outcome of a task whose transfer has not. */
export const blocked_by = (result: number): Blocked | null =>
  result === Result.pending ? null : "transport_full";
