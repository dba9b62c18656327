import { native } from "../../ffi/base.ts";
import { close_port, is_drained } from "./engine/closing.ts";
import { block_for } from "./engine/waiting.ts";
import { Failure } from "./failure.ts";
import { blank_record, set_wide, words } from "./heap/heap.ts";
import { PortRecord } from "./heap/layout.ts";
import { open_table } from "./heap/table.ts";
import { current_job, here } from "./here.ts";
import type { Attributes } from "./idiom/attributes.ts";
import { invalid } from "./idiom/param.ts";
import { resource_with } from "./idiom/resource.ts";
import type { PacketPool } from "./packet_pool.ts";
import type { Runtime } from "./runtime.ts";
import { encode_address, open_endpoints, wants_shm } from "./transport/endpoints.ts";
import { Port } from "./transport/port.ts";

export const DEVICE_SETTINGS = [
  "backend",
  "shm_enable",
  "device_name",
  "net_max_sends",
  "net_max_recvs",
  "max_inject_size",
  "max_unexpected_bytes",
  "single_copy",
] as const;

type Settings = Pick<Attributes, (typeof DEVICE_SETTINGS)[number]>;

/** The attributes of a device. `uid` is its place in its thread's order of allocation. */
export type DeviceAttributes = Settings & { packet_pool: PacketPool; uid: number };

/** How long freeing a device lets its posts finish before it cancels them. */
const FREE_PATIENCE_MS = 1000;

let next_uid = 0;
const chosen_uids = new Set<number>();

export function restart_device_uids(): void {
  next_uid = 0;
  chosen_uids.clear();
}

/** Peers remember that a device was freed, so its uid is not used again until finalisation. */
function free_uid(chosen: number | undefined): number {
  if (chosen !== undefined && (chosen < next_uid || chosen_uids.has(chosen)))
    throw invalid("alloc_device", `the uid ${chosen} has been used; choose another`);
  let uid = chosen ?? next_uid;
  while (chosen_uids.has(uid)) uid++;
  return uid;
}

/** A way into the network. Devices share nothing, so threads with one each never contend. */
export class Device extends resource_with<DeviceAttributes>(
  ...DEVICE_SETTINGS,
  "packet_pool",
  "uid",
) {
  /** @internal */
  readonly _port: Port;
  /** @internal */
  readonly _runtime: Runtime;

  /** @internal */
  constructor(runtime: Runtime, settings: Settings, packet_pool: PacketPool, chosen?: number) {
    const job = current_job("alloc_device");
    const uid = free_uid(chosen);
    const endpoints = open_endpoints(job, uid, { ...settings, coalesce: false });
    if (chosen === undefined) next_uid = uid + 1;
    else chosen_uids.add(uid);
    super({ ...settings, shm_enable: wants_shm(settings), packet_pool, uid });
    const record = blank_record();
    words[record + PortRecord.owner] = here.record;
    for (const [side, handle] of endpoints.handles.entries())
      set_wide(record + PortRecord.endpoints + 2 * side, handle);
    open_table(record + PortRecord.table);
    native.thread_guard(record, 1);
    const port_settings = { ...settings, shared: false, coalesce: false, thread: job.thread, uid };
    this._port = new Port(record, endpoints, port_settings, packet_pool, true);
    this._port.matcher = runtime._engine?._matcher ?? null;
    this._runtime = runtime;
    runtime._devices.add(this);
    here.ports = [...here.ports, this._port];
    job.publish(uid, encode_address(endpoints));
  }

  /** @internal */
  _close(failure: number): void {
    this._freed = true;
    this._runtime._devices.delete(this);
    close_port(this._port, failure);
  }

  /** @internal */
  override _free(): void {
    const deadline = performance.now() + FREE_PATIENCE_MS;
    block_for(
      () => is_drained(this._port) || (performance.now() > deadline && !this._port.has_pending()),
    );
    this._close(Failure.freed);
  }
}
