import { native } from "../../../ffi/base.ts";
import { clock_ms } from "../../bootstrap/clock.ts";
import type { Attributes } from "../base/attributes.ts";
import { Failure } from "../base/failure.ts";
import { invalid } from "../base/param.ts";
import type { Labels } from "../base/resource.ts";
import { resource_with } from "../base/resource.ts";
import { blank_record, set_wide, words } from "../heap/heap.ts";
import { PortRecord } from "../heap/layout.ts";
import { closing_failure, is_open } from "../heap/lock.ts";
import { log } from "../heap/log.ts";
import { open_table } from "../heap/table.ts";
import { current_job, here, job_state } from "../heap/thread.ts";
import {
  cancel_posts,
  cancel_receives,
  close_port,
  has_own_work,
  is_drained,
  leave_port,
  retire_default,
} from "../membership/teardown.ts";
import { block_for } from "../progress/blocking.ts";
import { periodic_callbacks } from "../progress/progress.ts";
import { CONFIRM_MS, confirm_over_network, is_confirmed } from "../progress/quiesce.ts";
import { copy_routes } from "../receive/registry.ts";
import { with_lock } from "../send/device_lock.ts";
import { type Endpoints, encode_address, open_endpoints, wants_shm } from "../state/endpoints.ts";
import type { PacketPool } from "../state/packet_pool.ts";
import { Port } from "../state/port.ts";
import { thread_ports } from "../state/ports.ts";
import { renew_guard } from "../transport/keys.ts";
import { type EngineOrigin, MatchingEngine } from "./matching_engine.ts";
import { deregister_regions_of } from "./memory.ts";
import type { ProgressScript, ProgressThread } from "./progress_thread.ts";
import type { Runtime } from "./runtime.ts";

export const DEVICE_SETTINGS = [
  "backend",
  "shm_enable",
  "device_name",
  "net_max_sends",
  "net_max_recvs",
  "max_inject_size",
  "max_unexpected_bytes",
  "single_copy",
  "coalesce",
  "shared",
] as const;

type Settings = Pick<Attributes, (typeof DEVICE_SETTINGS)[number]>;

/** The attributes of a device. `uid` is its place in its thread's order of allocation. */
export type DeviceAttributes = Settings & { packet_pool: PacketPool; uid: number };

/** @internal All that a thread needs in order to use a device. */
export interface DeviceOrigin {
  record: number;
  endpoints: Endpoints;
  settings: Settings;
  thread: number;
  uid: number;
  engine?: EngineOrigin | undefined;
}

/** How long freeing a device lets its posts finish. */
const FREE_TIMEOUT_MS = 1000;

const CUT_SHORT =
  "free_device has closed a connection to stop a transfer, and sends behind that may be lost; " +
  "call wait_drained first";

const uids = job_state(() => ({ next: 0, chosen: new Set<number>() }));

export function has_had_devices(): boolean {
  return uids.next > 0 || uids.chosen.size > 0;
}

/** Peers remember that a device was freed, so its uid is not used again until finalisation. */
function free_uid(chosen: number | undefined): number {
  if (chosen !== undefined && (chosen < uids.next || uids.chosen.has(chosen)))
    throw invalid("alloc_device", `the uid ${chosen} has been used; choose another`);
  let uid = chosen ?? uids.next;
  while (uids.chosen.has(uid)) uid++;
  return uid;
}

/** Opens a device's endpoints, and tells the job of them. */
export function open_device(settings: Settings, chosen_uid: number | undefined): DeviceOrigin {
  const job = current_job("alloc_device");
  const uid = free_uid(chosen_uid);
  const endpoints = open_endpoints(job, uid, settings);
  if (chosen_uid === undefined) uids.next = uid + 1;
  else uids.chosen.add(uid);
  const record = blank_record();
  words[record + PortRecord.owner] = here.record;
  for (const [side, handle] of endpoints.handles.entries())
    set_wide(record + PortRecord.endpoints + 2 * side, handle);
  renew_guard(record + PortRecord.guard);
  open_table(record + PortRecord.table);
  job.publish(uid, encode_address(endpoints));
  return { record, endpoints, settings, thread: job.thread, uid };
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
  readonly _progress_threads = new Set<ProgressThread>();
  /** @internal */
  _progress_script: ProgressScript | undefined = undefined;
  readonly #runtime: Runtime;
  readonly #origin: DeviceOrigin;
  /** The default engine of the thread that allocated it. */
  readonly #engine: MatchingEngine | undefined;
  /** Another thread may close a shared device at any time. */
  readonly #close_if_closed = (): void => {
    const { record } = this._port;
    if (!is_open(record)) this._close(closing_failure(record));
    else if (this._port.is_sealed && !this._port.owned) {
      this._freed = true;
      cancel_receives(this._port, Failure.freed);
      cancel_posts(this._port, Failure.freed);
    }
  };

  /** @internal */
  constructor(runtime: Runtime, origin: DeviceOrigin, packet_pool: PacketPool, owned: boolean) {
    const { record, endpoints, settings, thread, uid } = origin;
    super({ ...settings, shm_enable: wants_shm(settings), packet_pool, uid });
    native.thread_guard(record, Number(owned));
    this._port = new Port(record, endpoints, { ...settings, thread, uid }, packet_pool, owned);
    this.#runtime = runtime;
    this.#origin = origin;
    this.#engine = owned ? runtime._engine : origin.engine && MatchingEngine._attach(origin.engine);
    this._port.matcher = this.#engine?._matcher ?? null;
    runtime._devices.add(this);
    thread_ports.all = [...thread_ports.all, this._port];
    if (!settings.shared) return;
    if (owned && this.#engine?._freed === false) this.#engine._make_shared();
    copy_routes(this._port);
    periodic_callbacks.add(this.#close_if_closed);
  }

  /** @internal */
  override _label(labels: Labels): this {
    this._port.name = labels.name ?? "";
    return super._label(labels);
  }

  /** @internal Messages through it name the default engine just as its owner's do. */
  _origin(): DeviceOrigin {
    const engine = this.#engine?._freed === false ? this.#engine : undefined;
    return { ...this.#origin, engine: engine && { ...engine._origin(), id: engine._matcher.id } };
  }

  /** @internal */
  _stop_progress_threads(only_scripted = false): void {
    for (const thread of this._progress_threads)
      if (!only_scripted || thread._script !== undefined) thread.stop();
  }

  /** @internal For a device of another thread: waits until nothing of this thread's is in it. */
  _drain_own_work(timeout_ms: number, failure: number): boolean {
    const deadline = clock_ms() + timeout_ms;
    cancel_receives(this._port, failure);
    deregister_regions_of(this._port);
    block_for(() => !has_own_work(this._port) || clock_ms() > deadline);
    return !has_own_work(this._port);
  }

  /** @internal */
  _close(failure: number): void {
    if (!this.#runtime._devices.delete(this)) return;
    this._freed = true;
    periodic_callbacks.delete(this.#close_if_closed);
    periodic_callbacks.delete(this.#close_once_confirmed);
    if (this._port.owned) close_port(this._port, failure);
    else leave_port(this._port, failure);
    deregister_regions_of(this._port);
    if (!this._port.owned) this.#engine?._end(failure);
  }

  /** Gives the posts their time. False if the transport still has to deliver sends that have succeeded. */
  #drain(): boolean {
    const port = this._port;
    const posts_due = clock_ms() + FREE_TIMEOUT_MS;
    block_for(() => is_drained(port) || clock_ms() > posts_due);
    if (port.net === 0) return true;
    const are_buffers_free = cancel_posts(port, Failure.freed);
    with_lock(port, () => (words[port.record + PortRecord.sealed] = 1));
    confirm_over_network([port], () => true);
    const confirmations_due = clock_ms() + CONFIRM_MS;
    block_for(() => is_confirmed(port) || clock_ms() > confirmations_due);
    if (is_confirmed(port)) return true;
    if (!are_buffers_free) log("warn", () => CUT_SHORT);
    return !are_buffers_free;
  }

  readonly #close_once_confirmed = (): void => {
    if (is_confirmed(this._port)) this._close(Failure.freed);
  };

  /** @internal */
  override _free(): void {
    const port = this._port;
    this._stop_progress_threads();
    if (!port.owned) {
      // Posts in another thread's device cannot be cancelled. They run on, and it stays for them.
      if (this._drain_own_work(FREE_TIMEOUT_MS, Failure.freed)) this._close(Failure.freed);
    } else if (this.#drain()) {
      this._close(Failure.freed);
    } else {
      cancel_receives(port, Failure.freed);
      deregister_regions_of(port);
      retire_default(port, Failure.freed);
      periodic_callbacks.add(this.#close_once_confirmed);
    }
  }
}
