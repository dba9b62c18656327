// What a library on top of this one needs in order to offer operations in the same idiom.

export { run_bundled_worker, start_worker } from "../ffi/workers.ts";
export { clock_ms } from "./bootstrap/clock.ts";
export { threads_to_fill } from "./bootstrap/cores.ts";
export * from "./collective/turns.ts";
export * from "./core/api/progress_scripts.ts";
export * from "./core/api/services.ts";
export { buffer_check, checked_bytes as bytes_of } from "./core/base/buffers.ts";
export { Deque } from "./core/base/deque.ts";
export { LIMIT_PARAMS } from "./core/base/limit_params.ts";
export {
  type Args,
  type BuilderInfo,
  builder_of,
  type Declaration,
  define_operation,
  inspect_builder,
  type Operation,
  type Params,
} from "./core/base/operation.ts";
export { type Check, check, invalid, type Param, param } from "./core/base/param.ts";
export { LABELS, type Labels, named, resource_with } from "./core/base/resource.ts";
export { type StatusFields, status_from as make_status } from "./core/base/status.ts";
export { check_rank } from "./core/post/params.ts";
export { is_in_any_handler as is_in_handler } from "./core/state/sink.ts";
