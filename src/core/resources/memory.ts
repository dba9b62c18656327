// Memory that peers can reach: allocated so that it can be mapped, or registered with a device.
import { native, pin } from "../../../ffi/base.ts";
import { LciError } from "../../../ffi/errors.ts";
import { clock_ms } from "../../bootstrap/clock.ts";
import { Access } from "../base/abi.ts";
import type { LciBuffer, View } from "../base/buffers.ts";
import { view_of } from "../base/buffers.ts";
import { invalid } from "../base/param.ts";
import { freed_error, resource_with } from "../base/resource.ts";
import { copy_of } from "../heap/allocator.ts";
import { address_of, blank_record, give_record, set_wide, wide, words } from "../heap/heap.ts";
import type { RegionRef } from "../heap/layout.ts";
import { Entry, Guard, NONE, PortRecord, Region, Root, ThreadRecord } from "../heap/layout.ts";
import type { LentView } from "../heap/loans.ts";
import { end_loan } from "../heap/loans.ts";
import { insert, remove, set_key } from "../heap/table.ts";
import { current_job, here } from "../heap/thread.ts";
import { periodic_callbacks } from "../progress/progress.ts";
import { with_lock } from "../send/device_lock.ts";
import { error_text, incarnation_of, Side } from "../state/endpoints.ts";
import type { Port } from "../state/port.ts";
import { give_guard, pack_keys, renew_guard, take_guard } from "../transport/keys.ts";
import { outlast_leases } from "../transport/leases.ts";
import { register } from "../transport/registrations.ts";
import { Rmr } from "./rmr.ts";

/** An id may share its place in the arena's index with a live one. */
const MAX_ID_TRIES = 1024;

/** Both hold their memory, whatever the user drops. */
const allocations = new Map<Uint8Array, number>();
const regions = new Set<OwnRegion>();
/** Deregistered, but still in use. */
const draining = new Set<OwnRegion>();

/** Has `overlay` put shared pages inside a new buffer, and gives a view `lead` bytes into them. */
function overlaid(
  operation: string,
  lead: number,
  size: number,
  overlay: (base: number, span: number) => number,
): Uint8Array {
  const page = native.page_size();
  const span = Math.max(Math.ceil((lead + size) / page), 1) * page;
  let buffer: SharedArrayBuffer;
  try {
    buffer = new SharedArrayBuffer(span + page);
  } catch (cause) {
    throw new LciError("LCI_LIMIT", `the JavaScript engine cannot allocate ${size} bytes`, {
      operation,
      cause,
    });
  }
  const start = pin(new Uint8Array(buffer));
  const skipped = (page - (start % page)) % page;
  const errno = overlay(start + skipped, span);
  if (errno !== 0)
    throw new LciError("LCI_LIMIT", `cannot map ${size} bytes (errno ${errno})`, { operation });
  const memory = new Uint8Array(buffer, skipped + lead, size);
  allocations.set(memory, start + skipped);
  return memory;
}

export function allocate(size: number): Uint8Array {
  current_job("alloc_memory");
  return overlaid("alloc_memory", 0, size, native.arena_share);
}

/** A view of a peer's memory that stays valid when the backend unmaps its own. */
export function alias(address: number, size: number): Uint8Array {
  const lead = address % native.page_size();
  return overlaid("map_rmr", lead, size, (base, span) =>
    native.arena_alias(base, span, address - lead),
  );
}

export function deallocate(memory: Uint8Array): void {
  const base = allocations.get(memory);
  if (base === undefined)
    throw invalid(
      "free_memory",
      "this is not an array from this thread's alloc_memory or map_rmr, or it is freed",
    );
  allocations.delete(memory);
  native.arena_unshare(base, 0);
}

/** For a thread that leaves. Its own arrays keep their contents, as ordinary shared buffers. */
export function retire_memory(): void {
  for (const region of regions) region._freed = true;
  regions.clear();
  draining.clear();
  periodic_callbacks.delete(sweep_regions);
  for (const base of allocations.values()) native.arena_unshare(base, 1);
  allocations.clear();
}

/** A deregistered region stays until the transfers that use it have ended. */
function sweep_regions(): void {
  for (const region of draining) {
    if (!region._release()) continue;
    draining.delete(region);
    regions.delete(region);
  }
  if (draining.size === 0) periodic_callbacks.delete(sweep_regions);
}

/** For a device that this thread is done with. */
export function deregister_regions_of(port: Port): void {
  for (const region of regions) if (region._port === port) region[Symbol.dispose]();
}

/** A thread that dies with regions in a shared device must close that. */
function count_region(port: Port, change: number): void {
  port.regions += change;
  if (port.shared) Atomics.add(words, here.record + ThreadRecord.exposed, change);
}

/** Registers a region with the port's endpoints, and gives the network's key. */
function enter_region(port: Port, record: RegionRef): Uint8Array {
  const [address, size] = [wide(record + Region.address), wide(record + Region.size)];
  const register_on = (side: number) => {
    const handle = register(port, port.endpoints.handles[side], address, size, Access.all);
    set_wide(record + Region.handles + 2 * side, handle);
    return handle;
  };
  let key_size = 0;
  if (size > 0 && port.net !== 0) {
    const handle = register_on(Side.net);
    const guard = handle && take_guard(port);
    words[record + Region.guard] = guard;
    if (guard === 0) {
      if (handle !== 0) native.region_deregister(port.net, handle);
      give_record(record);
      throw new LciError("LCI_BACKEND", error_text(port.net), { operation: "register_memory" });
    }
    key_size = pack_keys(
      port.key,
      port.net,
      handle,
      guard + Guard.value,
      wide(guard + Guard.handle),
    );
  }
  if (port.shm !== 0) register_on(Side.shm);
  insert(port.table, record);
  return copy_of(address_of(port.key), key_size);
}

/** Gives an id, and the offset by which peers map the region: -1 if they cannot be told that it is live. */
function take_region_id(arena: number): [id: number, arena: number] {
  for (let tries = 0; ; tries++) {
    const id = (Atomics.add(words, Root.last_region, 1) + 1) | 0;
    if (arena < 0 || tries === MAX_ID_TRIES) return [id, -1];
    if (native.arena_publish(id) !== 0) return [id, arena];
  }
}

/** The attributes of a registered region. */
export interface MemoryRegionAttributes {
  buffer: LciBuffer;
  size: number;
}

/** A buffer that is registered with a device, for peers to put to and get from. */
export abstract class MemoryRegion extends resource_with<MemoryRegionAttributes>("buffer", "size") {
  /** @internal 0 in a thread that has attached it. */
  abstract readonly _record: RegionRef;
  /** @internal */
  abstract readonly _address: number;
  /** @internal */
  abstract readonly _rmr: Rmr;
  /** @internal Set once it has been shared. */
  _lent: LentView | undefined = undefined;
}

/** Another thread's region: its memory and its `rmr`, but not its registration. */
export class AttachedRegion extends MemoryRegion {
  readonly _record = NONE;
  readonly _address: number;
  readonly _rmr: Rmr;

  constructor(buffer: LciBuffer, rmr: Rmr) {
    super({ buffer, size: rmr.size });
    this._address = pin(view_of("attach", buffer));
    this._rmr = rmr;
  }
}

export class OwnRegion extends MemoryRegion {
  readonly _record = blank_record<RegionRef>();
  readonly #registered_at = clock_ms();
  readonly _port: Port;
  readonly _address: number;
  readonly _rmr: Rmr;

  constructor(port: Port, buffer: LciBuffer, view: View) {
    super({ buffer, size: view.byteLength });
    const job = current_job("register_memory");
    const [record, address, size] = [this._record, pin(view), view.byteLength];
    this._port = port;
    this._address = address;
    const [id, arena] = take_region_id(native.arena_find(address, size));
    words[record + Region.port] = port.record;
    set_wide(record + Region.address, address);
    set_wide(record + Region.size, size);
    set_key(record, Entry.region, id, 0, 0);
    const key = with_lock(port, () => enter_region(port, record));
    if (key === undefined) throw freed_error("register_memory", "device");
    regions.add(this);
    count_region(port, 1);
    const incarnation = incarnation_of(port.thread, job.epoch);
    this._rmr = new Rmr([job.rank, incarnation, port.uid, id, size, arena, address % 8], key);
  }

  /** @internal False while a transfer uses it. */
  _release(): boolean {
    if (Atomics.load(words, this._record + Region.uses) > 0 && !this._port.closed) return false;
    const guard = words[this._record + Region.guard];
    if (guard !== 0) {
      const is_open = with_lock(this._port, () => {
        native.region_deregister(
          this._port.net,
          wide(this._record + Region.handles + 2 * Side.net),
        );
        give_guard(this._port, guard);
        return true;
      });
      if (!is_open) give_record(guard);
    }
    // Posts on other devices may still name it.
    if (words[this._record + Region.uses] === 0) give_record(this._record);
    count_region(this._port, -1);
    return true;
  }

  /** @internal */
  override _free(): void {
    if (this._lent !== undefined) end_loan(this._lent.loan);
    const guard = words[this._record + Region.guard];
    if (guard !== 0) {
      renew_guard(guard + Guard.value);
      if (!this._port.closed) outlast_leases(this._port, this.#registered_at);
    }
    native.arena_withdraw(this._rmr._region);
    with_lock(this._port, () => {
      remove(this._port.table, this._record);
      words[this._record + Region.is_deregistered] = 1;
      // A peer may be about to read it, with the key of an RTS.
      if (words[this._record + Region.uses] > 0) renew_guard(this._port.record + PortRecord.guard);
    });
    if (this._release()) regions.delete(this);
    else {
      draining.add(this);
      periodic_callbacks.add(sweep_regions);
    }
  }
}
