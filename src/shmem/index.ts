// bun-lci/shmem: arrays that every rank has, and that any rank can read and write by index.
export {
  type AtomicArray,
  atomic,
  atomic_fetch,
  atomic_fetch_x,
  atomic_update,
  atomic_update_x,
  atomic_x,
  put_signal,
  put_signal_x,
} from "./atomics.ts";
export * from "./collectives.ts";
export type { ArrayType } from "./heap.ts";
export * from "./lock.ts";
export { fence, fence_x, quiet, quiet_x } from "./ordering.ts";
export * from "./strided.ts";
export * from "./teams.ts";
export {
  get,
  get_one,
  get_one_x,
  get_x,
  map,
  map_x,
  put,
  put_one,
  put_one_x,
  put_x,
} from "./transfers.ts";
export * from "./waiting.ts";
