// Memory that peers can reach: allocated so that it can be mapped, or registered with a device.
import { native, pin } from "../../ffi/base.ts";
import { LciError } from "../../ffi/errors.ts";
import type { LciBuffer, View } from "./buffers.ts";
import { inside } from "./engine/lanes.ts";
import { chores } from "./engine/progress.ts";
import { address_of, blank_record, give_record, set_wide, wide, words } from "./heap/heap.ts";
import { Entry, Region, Root } from "./heap/layout.ts";
import { insert, remove, set_key } from "./heap/table.ts";
import { current_job } from "./here.ts";
import { invalid } from "./idiom/param.ts";
import { resource_with } from "./idiom/resource.ts";
import { Rmr } from "./rmr.ts";
import { error_text, Side, stamp_of } from "./transport/endpoints.ts";
import type { Port } from "./transport/port.ts";

/** Both hold their memory, whatever the user drops. */
const allocations = new Map<Uint8Array, number>();
const regions = new Set<MemoryRegion>();

export function allocate(size: number): Uint8Array {
  current_job("alloc_memory");
  const page = native.page_size();
  const span = Math.max(Math.ceil(size / page), 1) * page;
  let buffer: SharedArrayBuffer;
  try {
    buffer = new SharedArrayBuffer(span + page);
  } catch (cause) {
    throw new LciError("LCI_LIMIT", `alloc_memory: the engine cannot allocate ${size} bytes`, {
      cause,
    });
  }
  const start = pin(new Uint8Array(buffer));
  const skipped = (page - (start % page)) % page;
  const errno = native.arena_share(start + skipped, span);
  if (errno !== 0)
    throw new LciError("LCI_LIMIT", `alloc_memory: cannot map ${size} bytes (errno ${errno})`);
  const memory = new Uint8Array(buffer, skipped, size);
  allocations.set(memory, start + skipped);
  return memory;
}

export function deallocate(memory: Uint8Array): void {
  const base = allocations.get(memory);
  if (base === undefined)
    throw invalid(
      "free_memory",
      "this is not an array from this thread's alloc_memory, or it is freed",
    );
  allocations.delete(memory);
  native.arena_unshare(base, 0);
}

/** For a thread that leaves. Its arrays keep their contents, as ordinary shared buffers. */
export function retire_memory(): void {
  for (const region of regions) region._freed = true;
  regions.clear();
  chores.delete(sweep_regions);
  for (const base of allocations.values()) native.arena_unshare(base, 1);
  allocations.clear();
}

/** A deregistered region stays until the transfers that use it have ended. */
function sweep_regions(): void {
  for (const region of regions) if (region._freed && region._let_go()) regions.delete(region);
  if (![...regions].some((region) => region._freed)) chores.delete(sweep_regions);
}

/** The attributes of a registered region. */
export interface MemoryRegionAttributes {
  buffer: LciBuffer;
  size: number;
}

/** A buffer that is registered with a device, for peers to put to and get from. */
export class MemoryRegion extends resource_with<MemoryRegionAttributes>("buffer", "size") {
  /** @internal */
  readonly _record = blank_record();
  /** @internal */
  readonly _port: Port;
  /** @internal */
  readonly _address: number;
  /** @internal */
  readonly _rmr: Rmr;

  /** @internal */
  constructor(port: Port, buffer: LciBuffer, view: View) {
    super({ buffer, size: view.byteLength });
    const job = current_job("register_memory");
    const [record, address, size] = [this._record, pin(view), view.byteLength];
    this._port = port;
    this._address = address;
    let key = new Uint8Array(0);
    if (size > 0 && port.net !== 0) {
      const handle = native.region_register(port.net, address, size);
      if (handle === 0) {
        give_record(record);
        throw new LciError("LCI_BACKEND", `register_memory: ${error_text(port.net)}`);
      }
      set_wide(record + Region.handles + 2 * Side.net, handle);
      key = new Uint8Array(native.region_key(port.net, handle, address_of(port.key)));
      native.copy_in(key, 0, address_of(port.key), key.length);
    }
    if (port.shm !== 0)
      set_wide(
        record + Region.handles + 2 * Side.shm,
        native.region_register(port.shm, address, size),
      );
    const id = Atomics.add(words, Root.last_region, 1) + 1;
    words[record + Region.port] = port.record;
    set_wide(record + Region.address, address);
    set_wide(record + Region.size, size);
    set_key(record, Entry.region, id, 0, 0);
    insert(port.table, record);
    regions.add(this);
    const stamp = stamp_of(port.thread, job.epoch);
    this._rmr = new Rmr(
      [job.rank, stamp, port.uid, id, size, native.arena_find(address, size), address % 8],
      key,
    );
  }

  /** @internal False while a transfer uses it. */
  _let_go(): boolean {
    if (Atomics.load(words, this._record + Region.uses) > 0) return false;
    const handle = wide(this._record + Region.handles + 2 * Side.net);
    if (handle !== 0) inside(this._port, () => native.region_deregister(this._port.net, handle));
    give_record(this._record);
    return true;
  }

  /** @internal */
  override _free(): void {
    inside(this._port, () => remove(this._port.table, this._record));
    if (this._let_go()) regions.delete(this);
    else chores.add(sweep_regions);
  }
}
