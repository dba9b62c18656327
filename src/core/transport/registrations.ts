// Registers the local data of transfers with a backend. All of it needs the port's lock.
//
// On RDMA, registering pins pages and costs more than a transfer. The libraries' own caches are off, as
// they go by address and cannot see the engine reuse one. This cache goes by the `ArrayBuffer`, whose
// pages stay the same while it lives. It keeps a registration from a buffer's second transfer on, so
// that arrays which are used once pin nothing afterwards.

import { native, pin } from "../../../ffi/base.ts";
import { blank_record, give_record, set_wide, wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef, RegionRef } from "../heap/layout.ts";
import { NONE, Op, Peer, Region, Registration } from "../heap/layout.ts";
import { Side } from "../state/endpoints.ts";
import type { KeptRegistration, Port } from "../state/port.ts";
import { own_request } from "../state/request.ts";

/** For each thread and device. */
const MAX_KEPT = 256;
const MAX_KEPT_BYTES = 2 ** 30;
/** Up to this, a buffer is registered whole, and so serves transfers of any of its parts. */
const MAX_WHOLE_BYTES = MAX_KEPT_BYTES / 4;

function release(record: number): void {
  if (--words[record + Registration.users] > 0) return;
  native.region_deregister(
    wide(record + Registration.endpoint),
    wide(record + Registration.handle),
  );
  give_record(record);
}

function drop(kept: KeptRegistration): void {
  collected.unregister(kept);
  if (kept.port.kept_registrations.delete(kept)) release(kept.record);
}

/** A shared port's lock cannot be had here, so there newer registrations push the dead ones out. */
const collected = new FinalizationRegistry<KeptRegistration>((kept) => {
  if (!kept.port.shared) drop(kept);
});

export function drop_kept_registrations(port: Port): void {
  for (const kept of port.kept_registrations) drop(kept);
}

/** Gives the backend's handle, or 0. What is kept gives way if the memory that may be pinned runs out. */
export function register(
  port: Port,
  endpoint: number,
  address: number,
  size: number,
  access: number,
): number {
  const handle = native.region_register(endpoint, address, size, access);
  if (endpoint !== port.net) return handle;
  if (handle !== 0) port.stats.registrations++;
  if (handle !== 0 || port.kept_registrations.size === 0) return handle;
  drop_kept_registrations(port);
  return register(port, endpoint, address, size, access);
}

/** A `Registration` record with one user, or 0. */
function new_record(
  port: Port,
  endpoint: number,
  address: number,
  size: number,
  access: number,
): number {
  const handle = register(port, endpoint, address, size, access);
  if (handle === 0) return 0;
  const record = blank_record();
  words[record + Registration.users] = 1;
  set_wide(record + Registration.handle, handle);
  set_wide(record + Registration.endpoint, endpoint);
  set_wide(record + Registration.address, address);
  return record;
}

function make_room(port: Port, size: number): void {
  let bytes = size;
  for (const kept of port.kept_registrations) bytes += kept.size;
  for (const oldest of port.kept_registrations) {
    if (bytes <= MAX_KEPT_BYTES && port.kept_registrations.size < MAX_KEPT) return;
    bytes -= oldest.size;
    drop(oldest);
  }
}

function keep(
  port: Port,
  memory: ArrayBufferLike,
  address: number,
  size: number,
  access: number,
): KeptRegistration | undefined {
  if (size > MAX_KEPT_BYTES) return undefined;
  make_room(port, size);
  const remappings = native.arena_remappings();
  const record = new_record(port, port.net, address, size, access);
  if (record === 0) return undefined;
  const kept = { port, record, address, size, access, remappings };
  port.kept_registrations.add(kept);
  port.registrations_by_memory.set(memory, kept);
  collected.register(memory, kept, kept);
  return kept;
}

function serves(kept: KeptRegistration, address: number, size: number, access: number): boolean {
  return (
    (access & ~kept.access) === 0 &&
    address >= kept.address &&
    address + size <= kept.address + kept.size &&
    kept.remappings === native.arena_remappings()
  );
}

/** The kept registration of some bytes of `memory`, which is made if it is due. */
function kept_for(
  port: Port,
  memory: ArrayBufferLike,
  address: number,
  size: number,
  access: number,
): KeptRegistration | undefined {
  const known = port.registrations_by_memory.get(memory);
  if (known === undefined) {
    port.registrations_by_memory.set(memory, null);
    return undefined;
  }
  if (
    known !== null &&
    serves(known, address, size, access) &&
    port.kept_registrations.delete(known)
  ) {
    port.kept_registrations.add(known);
    return known;
  }
  if (known !== null) drop(known);
  const all_access = access | (known?.access ?? 0);
  const whole =
    memory.byteLength <= MAX_WHOLE_BYTES
      ? keep(port, memory, pin(new Uint8Array(memory)), memory.byteLength, all_access)
      : undefined;
  return whole ?? keep(port, memory, address, size, all_access);
}

function record_for(port: Port, peer: PeerRef, op: OpRef, access: number): number {
  const [address, size] = [wide(op + Op.address), wide(op + Op.size)];
  const request = words[peer + Peer.side] === Side.net ? own_request(op) : undefined;
  const memory = request?.staging === null ? request.view?.buffer : undefined;
  const kept = memory?.byteLength ? kept_for(port, memory, address, size, access) : undefined;
  if (kept === undefined)
    return new_record(port, wide(peer + Peer.endpoint), address, size, access);
  words[kept.record + Registration.users]++;
  return kept.record;
}

function user_region(port: Port, op: OpRef): RegionRef {
  const region = words[op + Op.local_region] as RegionRef;
  return region !== 0 && words[region + Region.port] === port.record ? region : NONE;
}

/** The backend's registration of an operation's data; 0 if none can be had. */
export function registration_of(port: Port, peer: PeerRef, op: OpRef, access: number): number {
  const region = user_region(port, op);
  if (region !== 0) return wide(region + Region.handles + 2 * words[peer + Peer.side]);
  words[op + Op.registration] ||= record_for(port, peer, op, access);
  const record = words[op + Op.registration];
  return record === 0 ? 0 : wide(record + Registration.handle);
}

/** Where an operation's data lies in what `registration_of` gave. */
export function offset_in_registration(port: Port, op: OpRef): number {
  const region = user_region(port, op);
  if (region !== 0) return wide(op + Op.address) - wide(region + Region.address);
  const record = words[op + Op.registration];
  return record === 0 ? 0 : wide(op + Op.address) - wide(record + Registration.address);
}

export function end_registration(op: OpRef): void {
  if (words[op + Op.registration] !== 0) release(words[op + Op.registration]);
  words[op + Op.registration] = 0;
}
