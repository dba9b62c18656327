import { idiom } from "../index.ts";

export {
  type ActorBuilder,
  type ActorClass,
  type ActorHandle,
  type DefineActorBuilder,
  define_actor,
  define_actor_x,
  spawn_actor,
  spawn_actor_x,
} from "./actors.ts";
export type { Future } from "./future.ts";
export { type MapBuilder, map, map_x } from "./map.ts";
export type { Ref } from "./object_store.ts";
export {
  type FinishBuilder,
  finish,
  finish_x,
  get_task_stats,
  get_task_stats_x,
  run_tasks,
  run_tasks_x,
  type ScopeBuilder,
  type SpawnBuilder,
  spawn,
  spawn_x,
  type TaskArgs,
  task_signal,
  task_signal_x,
} from "./operations.ts";
export { alloc_task_pool, alloc_task_pool_x, type PoolBuilder, type TaskPool } from "./pool.ts";
export {
  type FetchBuilder,
  fetch_ref,
  fetch_ref_x,
  type StoreBuilder,
  store,
  store_x,
} from "./refs.ts";
export { type DefineBuilder, define_task, define_task_x, type Task, TaskError } from "./task.ts";
export type { TaskStats } from "./worker.ts";

idiom.run_bundled_worker("pool_worker", () => require("./pool_worker.ts"));
