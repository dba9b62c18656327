// The arguments that operations share, and what they stand for when they are not given.
import { launcher_hint } from "../../bootstrap/identity.ts";
import { buffer_check, type LciBuffer } from "../base/buffers.ts";
import { LIMIT_PARAMS } from "../base/limit_params.ts";
import { type Check, check, invalid, param, predicate } from "../base/param.ts";
import { freed_error, named, usable } from "../base/resource.ts";
import { Status } from "../base/status.ts";
import { ANY_SOURCE, ANY_TAG, NULL_RANK, type Tag, tag_check } from "../base/tags.ts";
import { MAX_RCOMP } from "../base/wire.ts";
import { here, no_runtime } from "../heap/thread.ts";
import { Comp } from "../resources/comp.ts";
import { Device } from "../resources/device.ts";
import { MatchingEngine } from "../resources/matching_engine.ts";
import { MemoryRegion } from "../resources/memory.ts";
import { Rmr } from "../resources/rmr.ts";
import { global_runtime, Runtime } from "../resources/runtime.ts";
import { type MatchingPolicy, POLICIES } from "../state/match_keys.ts";
import type { Matcher } from "../state/matcher.ts";
import { PacketPool } from "../state/packet_pool.ts";
import type { Port } from "../state/port.ts";
import { thread_ports } from "../state/ports.ts";

/** How a message travels. */
export type Protocol = "auto" | "inject" | "eager" | "rendezvous";

/** `count` blocks of `size` bytes, each of which begins `stride` bytes after the one before. */
export interface Strided {
  count: number;
  size: number;
  stride: number;
}

/** What an atomic does to the remote value. */
export type AtomicOp = (typeof ATOMIC_OPS)[number];

export const ATOMIC_OPS = ["add", "and", "or", "xor", "swap", "cswap", "min", "max"] as const;

export function or(rule: Check, extra: number | null, name: string): Check {
  return {
    accepts: predicate(`subject(value) || value === ${extra}`, rule.accepts),
    expected: `${rule.expected}, or ${name}`,
  };
}

const rank_check = or(check.integer(0, 2 ** 31 - 1), NULL_RANK, "NULL_RANK");
export const bytes_check = check.instance(Uint8Array, "a Uint8Array");
export const comp_check = check.instance(Comp, "a completion object");
export const rcomp_check = check.integer(0, MAX_RCOMP);
export const device_check = check.instance(Device, "a device");
export const rmr_check = check.instance(Rmr, "an rmr from get_rmr or unpack_rmr");
const operand_check: Check = {
  accepts: (value) => typeof value === "bigint" || typeof value === "number",
  expected: "a number or a bigint",
};
const amount_check = check.integer(0);
const strided_check: Check = {
  accepts: (value) => {
    const { count, size, stride } = Object(value);
    return (
      amount_check.accepts(count) && amount_check.accepts(size) && amount_check.accepts(stride)
    );
  },
  expected: "{ count, size, stride }, each an integer from 0",
};
const data_check: Check = {
  accepts: (value) =>
    buffer_check.accepts(value) ||
    (Array.isArray(value) && Array.from(value).every(buffer_check.accepts)),
  expected: `${buffer_check.expected}, or an array of them`,
};

export const PARAMS = {
  /** The peer's rank. */
  rank: param.required<[rank: number]>(rank_check),
  /** The local bytes. The library keeps them alive; leave them alone until the operation ends. */
  buffer: param.required<[buffer: LciBuffer]>(buffer_check),
  /** 64 bits that travel with the message. */
  tag: param.defaulted<[tag?: Tag]>(tag_check, 0),
  /** Signalled when a posted operation ends. With `COMP_NULL` the call blocks; see also `COMP_NULL_RETRY`. */
  comp: param.defaulted<[comp?: Comp | null]>(or(comp_check, null, "COMP_NULL"), null),
  /** The runtime whose defaults apply, if not the global one. */
  runtime: param.optional<[runtime?: Runtime]>(check.instance(Runtime, "a runtime")),
  /** The device to use, if not the default one. */
  device: param.optional<[device?: Device]>(device_check),
  /** The pool that packets come from, if not the default one. */
  packet_pool: param.optional<[packet_pool?: PacketPool]>(
    check.instance(PacketPool, "a packet pool"),
  ),
  /** The engine to match in; a send goes to the one with the same `uid` at its target. */
  matching_engine: param.optional<[matching_engine?: MatchingEngine]>(
    check.instance(MatchingEngine, "a matching engine"),
  ),
  /** What must be equal for a match. Both sides name the same policy. */
  matching_policy: param.defaulted<[matching_policy?: MatchingPolicy]>(
    check.one_of(...POLICIES),
    "rank_tag",
  ),
  /** A registration that covers the buffer, which saves making one. */
  mr: param.optional<[mr?: MemoryRegion]>(
    check.instance(MemoryRegion, "a region from register_memory"),
  ),
  /** Where in the buffer to start, in bytes. */
  offset: param.defaulted<[offset?: number]>(check.integer(0), 0),
  /** How many bytes, if not the rest of the buffer. */
  size: param.optional<[size?: number]>(check.integer(0)),
  /** Takes the bytes from blocks of the buffer, the first at `offset`. */
  strided: param.optional<[strided?: Strided]>(strided_check),
  /** Takes the bytes from blocks of the remote region, the first at `remote_disp`. */
  remote_strided: param.optional<[remote_strided?: Strided]>(strided_check),
  /** Compares only these bits of the tags. */
  tag_mask: param.optional<[tag_mask?: Tag]>(tag_check),
  /** Any value; it comes back in the status. */
  user_context: param.optional<[user_context?: unknown]>(check.anything),
  /** The peer's thread index, if not this one's. A receive then fails if that thread is gone. */
  remote_thread: param.optional<[remote_thread?: number]>(check.integer(0, 65535)),
  /** The `uid` of the peer's device, if not the same as this one's. */
  remote_device: param.optional<[remote_device?: number]>(check.integer(0, 2 ** 31 - 1)),
  /** The id of the completion object to signal at the target. */
  remote_comp: param.optional<[remote_comp?: number]>(rcomp_check),
  /** The remote region. */
  rmr: param.optional<[rmr?: Rmr]>(rmr_check),
  /** Where in the remote region to start, in bytes. */
  remote_disp: param.defaulted<[remote_disp?: number]>(check.integer(0), 0),
  /** How the data travels; `"auto"` chooses by size. */
  protocol: param.defaulted<[protocol?: Protocol]>(
    check.one_of("auto", "inject", "eager", "rendezvous"),
    "auto",
  ),
  /**
   * When it ends: with `"memory"` once the buffer is free, with `"sent"` once it also needs no more
   * progress from this thread, and with `"network"` once it has arrived.
   */
  comp_semantic: param.defaulted<[comp_semantic?: "memory" | "sent" | "network"]>(
    check.one_of("memory", "sent", "network"),
    "memory",
  ),
  /** Makes a send end only once it has matched. */
  synchronous: param.defaulted<[synchronous?: boolean]>(check.boolean, false),
  /** With `false`, what would answer done answers posted and signals `comp`. */
  allow_done: param.defaulted<[allow_done?: boolean]>(check.boolean, true),
  /** With `false`, the call blocks and answers done. */
  allow_posted: param.defaulted<[allow_posted?: boolean]>(check.boolean, true),
  /** With `false`, what would answer retry is queued in order. */
  allow_retry: param.defaulted<[allow_retry?: boolean]>(check.boolean, true),
  /** `"out"` sends or puts; `"in"` receives or gets. */
  direction: param.required<[direction: "out" | "in"]>(check.one_of("out", "in")),
  /** What to do to the remote value. */
  op: param.required<[op: AtomicOp]>(check.one_of(...ATOMIC_OPS)),
  /** The other value of the operation; negative ones are two's complement. */
  operand: param.required<[operand: number | bigint]>(operand_check),
  /** For `"cswap"`: the swap happens if the remote value equals this. */
  compare: param.optional<[compare?: number | bigint]>(operand_check),
  /** The bits of the remote value. */
  width: param.defaulted<[width?: 32 | 64]>(check.one_of(32, 64), 64),
  /** The remote value is a floating-point number. */
  float: param.defaulted<[float?: boolean]>(check.boolean, false),
  /** The remote value is signed, as the old value and for `"min"` and `"max"`. */
  signed: param.defaulted<[signed?: boolean]>(check.boolean, false),
  ...LIMIT_PARAMS,
};

export const DATA_PARAMS = {
  /** The local bytes, or a list of buffers that make one message. Leave them alone until the operation ends. */
  buffer: param.required<[buffer: LciBuffer | readonly LciBuffer[]]>(data_check),
};

export const RECEIVE_PARAMS = {
  /** The sender's rank, or `ANY_SOURCE`. */
  rank: param.required<[rank: number]>(or(rank_check, ANY_SOURCE, "ANY_SOURCE")),
  /** Where the message goes: a buffer, or a list of them. With `null` it comes in a new `Uint8Array`, whatever its size. */
  buffer: param.required<[buffer: LciBuffer | readonly LciBuffer[] | null]>(
    or(data_check, null, "null"),
  ),
  /** The sender's tag, or `ANY_TAG`. */
  tag: param.defaulted<[tag?: Tag]>(or(tag_check, ANY_TAG, "ANY_TAG"), 0),
};

export function runtime_for(operation: string, runtime: Runtime | undefined): Runtime {
  const chosen = runtime ?? global_runtime.current;
  if (chosen === undefined) throw no_runtime(operation);
  return usable(operation, "runtime", chosen);
}

export function default_resource<R>(
  operation: string,
  what: string,
  resource: R | null | undefined,
): R {
  if (resource) return resource;
  throw invalid(operation, `the runtime has no default ${what}; allocate one and pass it`);
}

export const port_for = (
  operation: string,
  device: Device | undefined,
  runtime: Runtime | undefined,
): Port => {
  if (device === undefined && runtime === undefined && thread_ports.default !== null)
    return thread_ports.default;
  const chosen =
    device ?? default_resource(operation, "device", runtime_for(operation, runtime)._device);
  return usable(operation, "device", chosen)._port;
};

export function matcher_for(
  operation: string,
  engine: MatchingEngine | undefined,
  port: Port,
): Matcher {
  const matcher = engine?._matcher ?? default_resource(operation, "matching engine", port.matcher);
  if (matcher.freed) throw freed_error(operation, named("matching engine", matcher.name));
  return matcher;
}

/** Throws unless the job has this rank. */
export function check_rank(operation: string, rank: number): void {
  if (rank === NULL_RANK) throw invalid(operation, "it needs a real rank, and not NULL_RANK");
  if (rank >= here.rank_n)
    throw invalid(
      operation,
      `there is no rank ${rank}; the job has ranks 0 to ${here.rank_n - 1}${launcher_hint()}`,
    );
}

export const status_param = param.required<[status: Status]>(check.instance(Status, "a status"));
