import { closeSync, openSync } from "node:fs";
import { native } from "../../../ffi/base.ts";
import { LciError } from "../../../ffi/errors.ts";
import { to_c_string } from "../../../ffi/text.ts";
import { IS_HOT, note_joined, require_only_copy } from "../../bootstrap/copies.ts";
import { join_job } from "../../bootstrap/join.ts";
import type { Membership } from "../../bootstrap/membership.ts";
import { aborts_on_deadlock } from "../../bootstrap/settings.ts";
import {
  type Attributes,
  resolve_attributes,
  warn_of_unknown_variables,
} from "../base/attributes.ts";
import { Failure } from "../base/failure.ts";
import { invalid } from "../base/param.ts";
import type { Labels } from "../base/resource.ts";
import { resource_with } from "../base/resource.ts";
import { MAX_TAG } from "../base/tags.ts";
import { watch_uncaught } from "../base/uncaught.ts";
import { MAX_RCOMP } from "../base/wire.ts";
import { open_heap, see_heap, share_all_records } from "../heap/heap.ts";
import { keep_loans } from "../heap/loans.ts";
import { current_job, drop_job_state, here } from "../heap/thread.ts";
import { end_watches } from "../membership/watchers.ts";
import { stop_event_loop } from "../progress/event_loop.ts";
import type { Waits } from "../progress/finalisation.ts";
import { Finalisation } from "../progress/finalisation.ts";
import { cancel_awaited } from "../progress/promises.ts";
import { quiesce } from "../progress/quiesce.ts";
import { await_sharing_threads, wait_for_writers } from "../progress/thread_barrier.ts";
import { clear_routes, read_thread_queue, warn_of_dropped } from "../receive/registry.ts";
import { PacketPool } from "../state/packet_pool.ts";
import { drop_requests } from "../state/request.ts";
import { has_thrown, run_callbacks, thrown } from "../state/sink.ts";
import { start_tracing } from "../tracing/hooks.ts";
import {
  DEVICE_SETTINGS,
  Device,
  type DeviceOrigin,
  has_had_devices,
  open_device,
} from "./device.ts";
import { is_programs_message } from "./library_engines.ts";
import { live_engines, MatchingEngine } from "./matching_engine.ts";
import { retire_memory } from "./memory.ts";
export const RUNTIME_SETTINGS = [
  "backend",
  "shm_enable",
  "device_name",
  "coalesce",
  "shared",
  "alloc_default_device",
  "alloc_default_packet_pool",
  "alloc_default_matching_engine",
] as const;

type Settings = Pick<Attributes, (typeof RUNTIME_SETTINGS)[number]>;

/** The attributes of a runtime. */
export type RuntimeAttributes = Settings & { thread: number };

export const global_runtime = { current: undefined as Runtime | undefined };

const runtimes = new Set<Runtime>();

/** Joining needs about this many. Loading a shim does not say by a number that it lacked one. */
const DESCRIPTORS_TO_JOIN = 8;

function lacks_descriptors(): boolean {
  const taken: number[] = [];
  try {
    while (taken.length < DESCRIPTORS_TO_JOIN) taken.push(openSync("/dev/null", "r"));
    return false;
  } catch (error) {
    return ["EMFILE", "ENFILE"].includes((error as NodeJS.ErrnoException).code ?? "");
  } finally {
    for (const fd of taken) closeSync(fd);
  }
}

function out_of_descriptors(cause?: unknown): LciError {
  const message = "no descriptor or memory is left; raise `ulimit -n`";
  return new LciError("LCI_LIMIT", message, { operation: "g_runtime_init", cause });
}

function finalise_for_reload(): void {
  if (current_job("g_runtime_init").thread_n > 1)
    throw invalid(
      "g_runtime_init",
      "`bun --hot` cannot reload a rank's other threads; use one thread",
    );
  for (const runtime of [...runtimes].reverse()) runtime[Symbol.dispose]();
}

function enter_job(thread: number | undefined, settings: Settings): void {
  require_only_copy();
  warn_of_unknown_variables();
  // A wrong value is refused now, and not once the job has hung.
  aborts_on_deadlock();
  let job: Membership;
  try {
    open_heap();
    job = join_job(thread, settings);
  } catch (error) {
    throw lacks_descriptors() ? out_of_descriptors(error) : error;
  }
  const record = native.thread_enter(job.exit_record.fd, to_c_string(job.exit_record.text));
  if (record === 0) {
    job.leave();
    throw out_of_descriptors();
  }
  see_heap();
  keep_loans();
  // Under `bun --hot` a program that has thrown waits for its next version.
  watch_uncaught(!IS_HOT);
  note_joined(finalise_for_reload);
  Object.assign(here, { job, record, lock_id: record, rank_n: job.rank_n });
  start_tracing(job.rank, job.thread);
}

function leave_job(): void {
  for (const engine of live_engines) engine._end(Failure.finalised);
  if (here.shares) wait_for_writers();
  read_thread_queue(true);
  end_watches(Failure.finalised);
  while (run_callbacks());
  cancel_awaited();
  clear_routes(is_programs_message);
  warn_of_dropped();
  retire_memory();
  stop_event_loop();
  drop_requests();
  share_all_records();
  watch_uncaught(false);
  note_joined(undefined);
  native.thread_leave();
  here.job?.leave();
  drop_job_state();
}

/** A set of default resources, and the owner of the devices allocated with it. */
export class Runtime extends resource_with<RuntimeAttributes>(...RUNTIME_SETTINGS, "thread") {
  /** @internal */
  readonly _devices = new Set<Device>();
  /** @internal */
  _device: Device | undefined = undefined;
  /** @internal */
  _pool: PacketPool | undefined = undefined;
  /** @internal */
  _engine: MatchingEngine | undefined = undefined;
  readonly #given: Partial<Settings>;
  #finalisation: Finalisation | undefined;

  /** @internal */
  constructor(given: Partial<RuntimeAttributes>) {
    const settings = resolve_attributes(given, ...RUNTIME_SETTINGS);
    if (here.job === undefined) enter_job(given.thread, settings);
    const thread = here.job?.thread ?? 0;
    if ((given.thread ?? thread) !== thread)
      throw invalid("alloc_runtime", `this is thread ${thread} already`);
    super({ ...settings, thread });
    this.#given = { ...given };
    runtimes.add(this);
    try {
      if (settings.alloc_default_packet_pool) this._pool = new PacketPool();
      if (settings.alloc_default_matching_engine) {
        this._engine = new MatchingEngine(
          resolve_attributes({}, "matching_engine_type"),
          undefined,
        )._open();
      }
      if (settings.alloc_default_device)
        this._device = this._alloc_device({ shared: settings.shared }, undefined);
    } catch (error) {
      this.#end();
      throw error;
    }
  }

  /** The largest tag. */
  get_attr_max_tag(): bigint {
    return MAX_TAG;
  }

  /** The largest id of a remote completion. */
  get_attr_max_rcomp(): number {
    return MAX_RCOMP;
  }

  /** All attributes. The two limits are not enumerable, as `JSON.stringify` refuses a bigint. */
  override get_attr(): RuntimeAttributes &
    Labels & { readonly max_tag: bigint; readonly max_rcomp: number } {
    const limits = { max_tag: { value: MAX_TAG }, max_rcomp: { value: MAX_RCOMP } };
    return Object.defineProperties(super.get_attr(), limits) as ReturnType<Runtime["get_attr"]>;
  }

  /** @internal */
  _alloc_device(given: Partial<Attributes>, pool: PacketPool | undefined, uid?: number): Device {
    const chosen = Object.entries(given).filter(([, value]) => value !== undefined);
    const settings = resolve_attributes(
      { ...this.#given, shared: undefined, ...Object.fromEntries(chosen) },
      ...DEVICE_SETTINGS,
    );
    const chosen_pool = pool ?? this._pool ?? new PacketPool();
    return new Device(this, open_device(settings, uid), chosen_pool, true);
  }

  /** @internal */
  _attach_device(origin: DeviceOrigin): Device {
    // One that was freed stays for as long as it has posts of this thread's.
    const staying = [...this._devices].find(({ _port }) => _port.record === origin.record);
    if (staying !== undefined) return Object.assign(staying, { _freed: false });
    return new Device(this, origin, this._pool ?? new PacketPool(), false);
  }

  #end(): void {
    this._freed = true;
    if (global_runtime.current === this) global_runtime.current = undefined;
    for (const device of this._devices) device._close(Failure.finalised);
    this._engine?._end(Failure.finalised);
    this._pool?.[Symbol.dispose]();
    if (runtimes.delete(this) && runtimes.size === 0) leave_job();
  }

  *#quiesce(): Waits {
    const { thread, thread_n } = current_job("finalisation");
    if (runtimes.size === 1) yield* await_sharing_threads();
    // What comes for this thread through a device that it has attached must be delivered too.
    const is_launched = runtimes.size === 1 && thread < thread_n;
    const ports = [...this._devices]
      .map(({ _port }) => _port)
      .filter(({ owned }) => owned || is_launched);
    // A hand-made Worker with no device of its own is nothing to the other ranks.
    if (thread < thread_n || has_had_devices()) yield* quiesce(ports);
  }

  /** @internal */
  override _free(): void {
    // Finalisation cannot tell whether a script has work in hand.
    for (const device of this._devices) device._stop_progress_threads(true);
    this.#finalisation ??= new Finalisation(this.#quiesce(), runtimes.size === 1);
    this.#finalisation.run();
    for (const device of this._devices) {
      device._stop_progress_threads();
      if (!device._port.owned) device._drain_own_work(Infinity, Failure.finalised);
    }
    this.#end();
    if (has_thrown()) throw thrown.shift();
  }
}
