export { LciError, type LciErrorCode } from "../ffi/errors.ts";
export * from "./collective/index.ts";
export {
  alloc_counter,
  alloc_counter_x,
  alloc_cq,
  alloc_cq_x,
  alloc_handler,
  alloc_handler_x,
  alloc_sync,
  alloc_sync_x,
  comp_signal,
  comp_signal_x,
  counter_get,
  counter_get_x,
  counter_set,
  counter_set_x,
  cq_pop,
  cq_pop_x,
  deregister_rcomp,
  deregister_rcomp_x,
  free_comp,
  free_comp_x,
  free_counter,
  free_counter_x,
  free_cq,
  free_cq_x,
  free_handler,
  free_handler_x,
  free_sync,
  free_sync_x,
  register_rcomp,
  register_rcomp_x,
  sync_test,
  sync_test_x,
  sync_wait,
  sync_wait_x,
} from "./core/api/completions.ts";
export {
  cancel,
  cancel_x,
  dump_state,
  dump_state_x,
  fence,
  fence_x,
  flush,
  flush_x,
  get_route,
  get_route_x,
  get_stats,
  get_stats_x,
  map_rmr,
  map_rmr_x,
  probe,
  probe_x,
  progress,
  progress_until,
  progress_until_x,
  progress_x,
  wait_drained,
  wait_drained_x,
} from "./core/api/control.ts";
export * from "./core/api/failures.ts";
/** For libraries on top of this one: operations, builders and statuses of their own. */
export * as idiom from "./core/api/idiom.ts";
export {
  post_am,
  post_am_x,
  post_atomic,
  post_atomic_x,
  post_comm,
  post_comm_x,
  post_get,
  post_get_x,
  post_put,
  post_put_x,
  post_recv,
  post_recv_x,
  post_send,
  post_send_x,
} from "./core/api/posts.ts";
export {
  abort,
  abort_x,
  alloc_device,
  alloc_device_x,
  alloc_matching_engine,
  alloc_matching_engine_x,
  alloc_memory,
  alloc_memory_x,
  alloc_packet_pool,
  alloc_packet_pool_x,
  alloc_runtime,
  alloc_runtime_x,
  deregister_memory,
  deregister_memory_x,
  free_device,
  free_device_x,
  free_matching_engine,
  free_matching_engine_x,
  free_memory,
  free_memory_x,
  free_packet_pool,
  free_packet_pool_x,
  free_runtime,
  free_runtime_x,
  g_runtime_fina,
  g_runtime_fina_x,
  g_runtime_init,
  g_runtime_init_x,
  get_default_device,
  get_default_device_x,
  get_default_matching_engine,
  get_default_matching_engine_x,
  get_default_packet_pool,
  get_default_packet_pool_x,
  get_g_default_attr,
  get_g_default_attr_x,
  get_max_bcopy_size,
  get_max_bcopy_size_x,
  get_rank_me,
  get_rank_me_x,
  get_rank_n,
  get_rank_n_x,
  get_rmr,
  get_rmr_x,
  get_thread_me,
  get_thread_me_x,
  get_thread_n,
  get_thread_n_x,
  get_upacket,
  get_upacket_x,
  put_upacket,
  put_upacket_x,
  register_memory,
  register_memory_x,
  set_g_default_attr,
  set_g_default_attr_x,
  unpack_rmr,
  unpack_rmr_x,
} from "./core/api/resources.ts";
export * from "./core/api/sharing.ts";
export * from "./core/api/values.ts";
export type { Attributes, Backend } from "./core/base/attributes.ts";
export type { LciBuffer } from "./core/base/buffers.ts";
export type { Builder } from "./core/base/operation.ts";
export type { Stats } from "./core/base/stats.ts";
export type { RetryReason, Status } from "./core/base/status.ts";
export { ANY_SOURCE, ANY_TAG, type Tag } from "./core/base/tags.ts";
export type { AtomicOp, Protocol } from "./core/post/params.ts";
export { COMP_NULL, Comp, type CompAttributes, type Handler } from "./core/resources/comp.ts";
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
