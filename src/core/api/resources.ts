// Runtimes, devices, packet pools, matching engines and memory.
import { abort_job } from "../../bootstrap/join.ts";
import {
  ATTRIBUTES,
  type Attributes,
  all_defaults,
  resolve_attributes,
  set_defaults,
} from "../base/attributes.ts";
import { buffer_check, bytes_of, type LciBuffer, view_of } from "../base/buffers.ts";
import { builder_of, define_operation } from "../base/operation.ts";
import { check, invalid, param, pick } from "../base/param.ts";
import { freeing, LABELS, usable } from "../base/resource.ts";
import { allocator } from "../heap/allocator.ts";
import { require_lendable } from "../heap/loans.ts";
import { current_job } from "../heap/thread.ts";
import {
  bytes_check,
  default_resource,
  device_check,
  or,
  PARAMS,
  port_for,
  runtime_for,
} from "../post/params.ts";
import { DEVICE_SETTINGS, type Device } from "../resources/device.ts";
import { MAX_CHOSEN_UID, MatchingEngine } from "../resources/matching_engine.ts";
import { allocate, deallocate, type MemoryRegion, OwnRegion } from "../resources/memory.ts";
import { read_rmr } from "../resources/rmr.ts";
import { global_runtime, RUNTIME_SETTINGS, Runtime } from "../resources/runtime.ts";
import { SharedPacketPool } from "../resources/shared_pool.ts";
import type { KeyFunction } from "../state/matcher.ts";
import { lent, lent_packet, PacketPool, take_back } from "../state/packet_pool.ts";
import { thread_ports } from "../state/ports.ts";

const RUNTIME_PARAMS = {
  ...pick(ATTRIBUTES, ...RUNTIME_SETTINGS),
  ...LABELS,
  /** The thread index of a hand-made Worker. */
  thread: param.optional<[thread?: number]>(check.integer(0, 65535)),
};
const OF_RUNTIME = pick(PARAMS, "runtime");
const OF_POOL = pick(PARAMS, "runtime", "packet_pool");
const region_param = param.required<[mr: MemoryRegion]>(PARAMS.mr.check);

function asking<R>(name: string, answer: (runtime: Runtime) => R) {
  return define_operation(name, {
    params: OF_RUNTIME,
    positional: [],
    run: ({ runtime }) => answer(runtime_for(name, runtime)),
  });
}

function asking_job(name: string, field: "rank" | "rank_n" | "thread" | "thread_n") {
  return define_operation(name, {
    params: OF_RUNTIME,
    positional: [],
    run: () => current_job(name)[field],
  });
}

function pool_for(
  name: string,
  pool: PacketPool | undefined,
  runtime: Runtime | undefined,
): PacketPool {
  return usable(
    name,
    "packet pool",
    pool ?? default_resource(name, "packet pool", runtime_for(name, runtime)._pool),
  );
}

/** Joins the job, and allocates this thread's global runtime with its default resources. */
export const g_runtime_init = define_operation("g_runtime_init", {
  params: RUNTIME_PARAMS,
  positional: [],
  run(args): Runtime {
    if (global_runtime.current !== undefined)
      throw invalid("g_runtime_init", "this thread has a global runtime already");
    global_runtime.current = new Runtime(args)._label(args);
    thread_ports.default = global_runtime.current._device?._port ?? null;
    return global_runtime.current;
  },
});
/** Delivers what was sent, waits for the other ranks, cancels unmatched receives and frees all. */
export const g_runtime_fina = asking("g_runtime_fina", (runtime): void =>
  runtime[Symbol.dispose](),
);
/** This thread's global runtime. */
export const get_g_runtime = define_operation("get_g_runtime", {
  params: {},
  positional: [],
  run: () => runtime_for("get_g_runtime", undefined),
});
/** Allocates a runtime that operations name with `.runtime(r)`. */
export const alloc_runtime = define_operation("alloc_runtime", {
  params: RUNTIME_PARAMS,
  positional: [],
  run: (args) => new Runtime(args)._label(args),
});
/** As {@link g_runtime_fina}, for a runtime from {@link alloc_runtime}. */
export const free_runtime = freeing<Runtime>("free_runtime", "runtime", PARAMS.runtime.check);
/** This process's rank. */
export const get_rank_me = asking_job("get_rank_me", "rank");
/** How many ranks the job has. */
export const get_rank_n = asking_job("get_rank_n", "rank_n");
/** This thread's index; the main thread's is 0. */
export const get_thread_me = asking_job("get_thread_me", "thread");
/** How many threads the launcher starts in each rank. */
export const get_thread_n = asking_job("get_thread_n", "thread_n");
/** Ends the whole job at once. */
export const abort = define_operation("abort", {
  params: {
    /** The exit code. */
    code: param.defaulted<[code?: number]>(check.integer(0, 255), 1),
  },
  positional: ["code"],
  run: ({ code }): never => abort_job(code),
});
/** Sets this thread's defaults for attributes. They go before `LCI_ATTR_*` variables. */
export const set_g_default_attr = define_operation("set_g_default_attr", {
  params: {
    /** The new defaults; `undefined` removes one. */
    attributes: param.required<[attributes: Partial<Attributes>]>({
      accepts: (value) => typeof value === "object" && value !== null,
      expected: "an object",
    }),
  },
  positional: ["attributes"],
  run: ({ attributes }) => set_defaults(attributes),
});
/** The value that each attribute gets where no setter gives one. */
export const get_g_default_attr = define_operation("get_g_default_attr", {
  params: {},
  positional: [],
  run: all_defaults,
});

/** Allocates a device. It never waits for another rank or thread. */
export const alloc_device = define_operation("alloc_device", {
  params: {
    ...pick(ATTRIBUTES, ...DEVICE_SETTINGS),
    ...LABELS,
    ...OF_POOL,
    /** The `uid` to use, in place of the next one. Those from 2^19 on are the library's. */
    uid: param.optional<[uid?: number]>(PARAMS.remote_device.check),
  },
  positional: [],
  run: (args): Device =>
    runtime_for("alloc_device", args.runtime)
      ._alloc_device(
        args,
        args.packet_pool && usable("alloc_device", "packet pool", args.packet_pool),
        args.uid,
      )
      ._label(args),
});
/**
 * Frees a device and its regions. Its posts get a second to finish, and are then cancelled. A thread
 * that has attached it only lets go of it, and its posts run on.
 */
export const free_device = freeing<Device>("free_device", "device", device_check);
/** The device of operations that name none. */
export const get_default_device = asking("get_default_device", (runtime) =>
  default_resource("get_default_device", "device", runtime._device),
);

/** Allocates a packet pool. */
export const alloc_packet_pool = define_operation("alloc_packet_pool", {
  params: {
    ...pick(ATTRIBUTES, "packet_size", "npackets"),
    /** Lets other threads use it, through `share` and `attach`. */
    shared: param.defaulted<[shared?: boolean]>(check.boolean, false),
    ...OF_RUNTIME,
    ...LABELS,
  },
  positional: [],
  run: (args): PacketPool =>
    (args.shared ? new SharedPacketPool(args) : new PacketPool(args))._label(args),
});
/** Frees a packet pool. A device that uses it keeps it until that is freed too. */
export const free_packet_pool = freeing<PacketPool>(
  "free_packet_pool",
  "packet pool",
  PARAMS.packet_pool.check,
);
/** The pool of devices that name none. */
export const get_default_packet_pool = asking("get_default_packet_pool", (runtime) =>
  pool_for("get_default_packet_pool", undefined, runtime),
);
/** The largest eager message, in bytes. */
export const get_max_bcopy_size = define_operation("get_max_bcopy_size", {
  params: OF_POOL,
  positional: [],
  run: ({ packet_pool, runtime }) =>
    pool_for("get_max_bcopy_size", packet_pool, runtime).get_attr_packet_size(),
});
/** A packet to fill in place, or `null`. A post that does not answer retry takes it back. */
export const get_upacket = define_operation("get_upacket", {
  params: OF_POOL,
  positional: [],
  run({ packet_pool, runtime }) {
    const pool = pool_for("get_upacket", packet_pool, runtime);
    const packet = pool.get();
    if (packet !== null) lent.set(packet, pool);
    return packet;
  },
});
/** Gives back a packet that will not be sent. */
export const put_upacket = define_operation("put_upacket", {
  params: {
    /** From `get_upacket`. */
    packet: param.required<[packet: Uint8Array]>(bytes_check),
  },
  positional: ["packet"],
  run(args): void {
    const packet = lent_packet(args.packet);
    if (packet === undefined)
      throw invalid("put_upacket", "this is not from get_upacket, or it was sent or given back");
    take_back(packet);
  },
});

/** Allocates a matching engine. */
export const alloc_matching_engine = define_operation("alloc_matching_engine", {
  params: {
    ...pick(ATTRIBUTES, "matching_engine_type", "shared"),
    ...OF_RUNTIME,
    ...LABELS,
    /** The `uid` to use, in place of the next one. Those from 2^19 on are the library's. */
    uid: param.optional<[uid?: number]>(check.integer(0, MAX_CHOSEN_UID)),
    /** For the policy `"custom"`: maps the sender's rank and the tag to a key. */
    key_fn: param.optional<[key_fn?: KeyFunction]>(check.function),
  },
  positional: [],
  run: (args) =>
    new MatchingEngine(
      {
        ...resolve_attributes(args, "matching_engine_type", "shared"),
        ...(args.key_fn && { shared: args.shared ?? false }),
        key_fn: args.key_fn,
        uid: args.uid,
      },
      undefined,
    )
      ._label(args)
      ._open(),
});
/** Frees a matching engine, and cancels its unmatched receives. */
export const free_matching_engine = freeing<MatchingEngine>(
  "free_matching_engine",
  "matching engine",
  PARAMS.matching_engine.check,
);
/** The engine of sends and receives that name none. */
export const get_default_matching_engine = asking("get_default_matching_engine", (runtime) =>
  default_resource("get_default_matching_engine", "matching engine", runtime._engine),
);

/** Lets peers put to and get from a buffer. The library keeps it alive until it is deregistered. */
export const register_memory = define_operation("register_memory", {
  params: {
    ...pick(PARAMS, "buffer", "device", "runtime"),
    /** Refuses a buffer that `share` would: one that is not in `alloc_memory` or a `SharedArrayBuffer`. */
    shared: param.defaulted<[shared?: boolean]>(check.boolean, false),
    ...LABELS,
  },
  positional: ["buffer"],
  run(args): MemoryRegion {
    const port = port_for("register_memory", args.device, args.runtime);
    const view = view_of("register_memory", args.buffer);
    if (args.shared) require_lendable("register_memory", view);
    return new OwnRegion(port, args.buffer, view)._label(args);
  },
});
/** Ends a registration. A thread that has attached the region only lets go of it. */
export const deregister_memory = freeing<MemoryRegion>(
  "deregister_memory",
  "memory region",
  PARAMS.mr.check,
);
/** The handle with which peers reach a region. */
export const get_rmr = define_operation("get_rmr", {
  params: { mr: region_param },
  positional: ["mr"],
  run: ({ mr }) => usable("get_rmr", "memory region", mr)._rmr,
});
/** Reads what `rmr.pack()` gave. */
export const unpack_rmr = define_operation("unpack_rmr", {
  params: {
    /** The packed bytes; more may follow them. */
    bytes: param.required<[bytes: LciBuffer]>(buffer_check),
  },
  positional: ["bytes"],
  run({ bytes }) {
    const view = view_of("unpack_rmr", bytes);
    return read_rmr(bytes_of(view, 0, view.byteLength));
  },
});
/** Zeroed memory that never moves, that same-host peers reach directly and Workers can share. */
export const alloc_memory = define_operation("alloc_memory", {
  params: {
    /** In bytes. */
    size: param.required<[size: number]>(check.integer(0, 2 ** 32)),
  },
  positional: ["size"],
  run: ({ size }) => allocate(size),
});
/** Gives back the pages of an array from {@link alloc_memory}, which then reads as zeros. */
export const free_memory = define_operation("free_memory", {
  params: {
    /** The array itself, not a view of it. */
    memory: param.required<[memory: Uint8Array]>(bytes_check),
  },
  positional: ["memory"],
  run: ({ memory }) => deallocate(memory),
});
/**
 * Has a function supply the memory in which this thread takes active messages and `null` receives. It
 * runs during progress, and may call `alloc_memory` but nothing else of the library.
 */
export const set_allocator = define_operation("set_allocator", {
  params: {
    /** Gives at least `size` bytes. With `null`, messages come in new arrays again. */
    allocator: param.required<[allocator: ((size: number) => Uint8Array) | null]>(
      or(check.function, null, "null"),
    ),
  },
  positional: ["allocator"],
  run(args): void {
    current_job("set_allocator");
    allocator.supply = args.allocator;
  },
});

/** The builder of {@link set_allocator}. */
export const set_allocator_x = builder_of(set_allocator);
/** The builder of {@link get_g_runtime}. */
export const get_g_runtime_x = builder_of(get_g_runtime);
/** The builder of {@link g_runtime_init}. */
export const g_runtime_init_x = builder_of(g_runtime_init);
/** The builder of {@link g_runtime_fina}. */
export const g_runtime_fina_x = builder_of(g_runtime_fina);
/** The builder of {@link alloc_runtime}. */
export const alloc_runtime_x = builder_of(alloc_runtime);
/** The builder of {@link free_runtime}. */
export const free_runtime_x = builder_of(free_runtime);
/** The builder of {@link get_rank_me}. */
export const get_rank_me_x = builder_of(get_rank_me);
/** The builder of {@link get_rank_n}. */
export const get_rank_n_x = builder_of(get_rank_n);
/** The builder of {@link get_thread_me}. */
export const get_thread_me_x = builder_of(get_thread_me);
/** The builder of {@link get_thread_n}. */
export const get_thread_n_x = builder_of(get_thread_n);
/** The builder of {@link abort}. */
export const abort_x = builder_of(abort);
/** The builder of {@link set_g_default_attr}. */
export const set_g_default_attr_x = builder_of(set_g_default_attr);
/** The builder of {@link get_g_default_attr}. */
export const get_g_default_attr_x = builder_of(get_g_default_attr);
/** The builder of {@link alloc_device}. */
export const alloc_device_x = builder_of(alloc_device);
/** The builder of {@link free_device}. */
export const free_device_x = builder_of(free_device);
/** The builder of {@link get_default_device}. */
export const get_default_device_x = builder_of(get_default_device);
/** The builder of {@link alloc_packet_pool}. */
export const alloc_packet_pool_x = builder_of(alloc_packet_pool);
/** The builder of {@link free_packet_pool}. */
export const free_packet_pool_x = builder_of(free_packet_pool);
/** The builder of {@link get_default_packet_pool}. */
export const get_default_packet_pool_x = builder_of(get_default_packet_pool);
/** The builder of {@link get_max_bcopy_size}. */
export const get_max_bcopy_size_x = builder_of(get_max_bcopy_size);
/** The builder of {@link get_upacket}. */
export const get_upacket_x = builder_of(get_upacket);
/** The builder of {@link put_upacket}. */
export const put_upacket_x = builder_of(put_upacket);
/** The builder of {@link alloc_matching_engine}. */
export const alloc_matching_engine_x = builder_of(alloc_matching_engine);
/** The builder of {@link free_matching_engine}. */
export const free_matching_engine_x = builder_of(free_matching_engine);
/** The builder of {@link get_default_matching_engine}. */
export const get_default_matching_engine_x = builder_of(get_default_matching_engine);
/** The builder of {@link register_memory}. */
export const register_memory_x = builder_of(register_memory);
/** The builder of {@link deregister_memory}. */
export const deregister_memory_x = builder_of(deregister_memory);
/** The builder of {@link get_rmr}. */
export const get_rmr_x = builder_of(get_rmr);
/** The builder of {@link unpack_rmr}. */
export const unpack_rmr_x = builder_of(unpack_rmr);
/** The builder of {@link alloc_memory}. */
export const alloc_memory_x = builder_of(alloc_memory);
/** The builder of {@link free_memory}. */
export const free_memory_x = builder_of(free_memory);
