export type { Future } from "./future.ts";
export { type MapBuilder, map, map_x } from "./map.ts";
export {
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
} from "./operations.ts";
export { type DefineBuilder, define_task, define_task_x, type Task, TaskError } from "./task.ts";
export type { TaskStats } from "./worker.ts";
