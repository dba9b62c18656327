import { idiom } from "../index.ts";

export * from "./deferred/index.ts";
export * from "./define/dot.ts";
export type { BoundGraph, Failure, Graph, GraphNode, Into, Token } from "./define/model.ts";
export * from "./define/operations.ts";
export * from "./execute.ts";
export type { FileMode } from "./open_file.ts";
export type { Callback, CallbackContext, CallbackName } from "./run/callbacks.ts";
export {
  alloc_stream,
  alloc_stream_x,
  free_stream,
  free_stream_x,
  type OperationStream,
  stream_enqueue,
  stream_enqueue_x,
  stream_is_paused,
  stream_is_paused_x,
  stream_pause,
  stream_pause_x,
  stream_resume,
  stream_resume_x,
  stream_sync,
  stream_sync_x,
} from "./streams.ts";
export type {
  NumericType,
  OpenFile,
  ValueOf,
  Variable,
  VariableScope,
  VariableType,
} from "./variable.ts";

idiom.run_bundled_worker("thread", () => require("./offload/thread.ts"));
