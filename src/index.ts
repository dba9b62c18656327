import { run_bundled_worker } from "../ffi/workers.ts";

export { LciError, type LciErrorCode } from "../ffi/errors.ts";
export * from "./collective/index.ts";
export * from "./core/api/index.ts";
export type { Attributes, Backend } from "./core/base/attributes.ts";
export type { LciBuffer } from "./core/base/buffers.ts";
export type { Builder } from "./core/base/operation.ts";
export type { Stats } from "./core/base/stats.ts";
export type { RetryReason, Status } from "./core/base/status.ts";
export { ANY_SOURCE, ANY_TAG, NULL_RANK, type Tag } from "./core/base/tags.ts";
export type { AtomicOp, Protocol, Strided } from "./core/post/params.ts";
export {
  COMP_NULL,
  COMP_NULL_RETRY,
  Comp,
  type CompAttributes,
  type Handler,
} from "./core/resources/comp.ts";
export type { Counter } from "./core/resources/counter.ts";
export type { MatchEntry } from "./core/resources/custom_matching.ts";
export type { Device, DeviceAttributes } from "./core/resources/device.ts";
export type { Handle } from "./core/resources/handle.ts";
export { MatchingEngine, type MatchingEngineAttributes } from "./core/resources/matching_engine.ts";
export type { MemoryRegion } from "./core/resources/memory.ts";
export type { ProgressThread } from "./core/resources/progress_thread.ts";
export type { CompletionQueue } from "./core/resources/queue.ts";
export type { Rmr } from "./core/resources/rmr.ts";
export type { Runtime, RuntimeAttributes } from "./core/resources/runtime.ts";
export type { Shareable } from "./core/resources/share.ts";
export type { Synchronizer } from "./core/resources/synchronizer.ts";
export type { MatchingPolicy } from "./core/state/match_keys.ts";
export { PacketPool, type PacketPoolAttributes } from "./core/state/packet_pool.ts";
/** For libraries on top of this one: operations, builders and statuses of their own. */
export * as idiom from "./idiom.ts";

run_bundled_worker("progress_thread_entry", () => require("./core/api/progress_thread_entry.ts"));
