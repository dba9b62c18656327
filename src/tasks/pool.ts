// A pool of worker threads, for a program that is not itself a run of tasks.
import { isAbsolute } from "node:path";
import { pathToFileURL } from "node:url";
import * as lci from "../index.ts";
import {
  type ActorBuilder,
  type ActorClass,
  type ActorHandle,
  define_spawn_actor,
} from "./actors.ts";
import type { Future } from "./future.ts";
import { define_map, type Items, type MapBuilder } from "./map.ts";
import type { Ref } from "./object_store.ts";
import type { SpawnBuilder, TaskArgs } from "./operations.ts";
import { PoolSupervisor } from "./pool_supervisor.ts";
import { ensure_runtime, serve_pools } from "./pool_threads.ts";
import { store_on } from "./refs.ts";
import { context_on, define_spawn, type Target } from "./spawning.ts";
import type { Runnable, Task } from "./task.ts";

const { builder_of, check, define_operation, invalid, param } = lci.idiom;

const MAX_THREADS = 1024;

/** Worker threads that run the tasks of one module. An idle pool does not keep the process alive. */
export class TaskPool
  extends lci.idiom.resource_with<{ size: number }>("size")
  implements AsyncDisposable
{
  /** How many workers it has, on all ranks. */
  readonly size: number;
  readonly #supervisor: PoolSupervisor;
  readonly #capacity: number;
  readonly #spawn: ReturnType<typeof define_spawn>;
  readonly #target: Target;
  #map: ReturnType<typeof define_map> | undefined = undefined;
  #spawn_actor: ReturnType<typeof define_spawn_actor> | undefined = undefined;
  #room: Promise<void> | undefined = undefined;
  #closed: Promise<void> | undefined = undefined;

  /** @internal */
  constructor(
    supervisor: PoolSupervisor,
    module: string,
    max_waiting: number,
    labels: lci.idiom.Labels,
  ) {
    const { worker, tasks } = supervisor;
    super({ size: worker.roster.places.length }, labels);
    this.size = worker.roster.places.length;
    this.#supervisor = supervisor;
    this.#capacity = this.size + max_waiting;
    const full = `the ${lci.idiom.named("pool", this._name)} has its max_waiting of ${max_waiting} tasks; await pool.ready() first`;
    this.#target = {
      context_of: (operation) => context_on(worker, operation),
      task_of(operation, given) {
        const name = typeof given === "string" ? given : given.name;
        const task = tasks.get(name);
        if (task !== undefined) return task;
        const known = [...tasks.keys()].slice(0, 20).join(", ") || "none";
        throw invalid(operation, `${module} defines no task named "${name}" (defined: ${known})`);
      },
      refusal: () =>
        this.#is_full() ? new lci.LciError("LCI_LIMIT", full, { operation: "spawn" }) : undefined,
      most_tasks: this.#capacity,
    };
    this.#spawn = define_spawn(this.#target);
  }

  /** Runs a task on one of the workers, as {@link spawn} does. */
  spawn<A extends unknown[], R>(task: Task<A, R>, ...args: TaskArgs<A>): Future<R>;
  /** As above, for a task known by its name only. */
  spawn(name: string, ...args: unknown[]): Future;
  spawn(task: Task | string, ...args: unknown[]): unknown {
    return this.#spawn.plain(task, args);
  }

  /** The builder of `spawn`. `thread` counts the pool's threads in a rank, from 0. */
  spawn_x<A extends unknown[], R>(task: Task<A, R>, ...args: TaskArgs<A>): SpawnBuilder<A, R>;
  /** As above, for a task known by its name only. */
  spawn_x(name: string, ...args: unknown[]): SpawnBuilder<unknown[], unknown>;
  spawn_x(task: Task | string, ...args: unknown[]): unknown {
    return this.#spawn.builder(task, args);
  }

  /** Runs a task on each item, as {@link map} does. */
  map<T, R>(task: Task<[T], R> | string, items: Items<T>): AsyncGenerator<R, void, undefined> {
    return this.map_x(task, items)();
  }

  /** The builder of `map`. */
  map_x<T, R>(task: Task<[T], R> | string, items: Items<T>): MapBuilder<T, R> {
    this.#map ??= define_map(this.#target);
    return builder_of(this.#map)(task as Task, items) as unknown as MapBuilder<T, R>;
  }

  /** Keeps a value in this thread for the pool's tasks, as {@link store} does. */
  store<T>(value: T): Ref<T> {
    return store_on(this.#target.context_of("store").worker, value);
  }

  /** Makes an actor on one of the workers, as {@link spawn_actor} does. */
  spawn_actor<A extends unknown[], T>(
    actor: ActorClass<A, T>,
    ...args: TaskArgs<A>
  ): Future<ActorHandle<T>> {
    return this.spawn_actor_x(actor, ...args)();
  }

  /** The builder of `spawn_actor`. */
  spawn_actor_x<A extends unknown[], T>(
    actor: ActorClass<A, T>,
    ...args: TaskArgs<A>
  ): ActorBuilder<A, T> {
    this.#spawn_actor ??= define_spawn_actor(this.#target.context_of);
    return this.#spawn_actor.builder(actor, args) as unknown as ActorBuilder<A, T>;
  }

  /** Resolves when `max_waiting` allows one more task. Spawn it before the next `await`. */
  async ready(): Promise<void> {
    // Callers go one by one, so each sees the task of the one before it.
    const earlier = this.#room;
    let pass = () => {};
    this.#room = new Promise((resolve) => {
      pass = resolve;
    });
    await earlier;
    while (this.#is_full())
      await new Promise<void>((resolve) => {
        this.#supervisor.on_room = resolve;
      });
    this.#supervisor.on_room = undefined;
    queueMicrotask(pass);
  }

  /** Waits for the tasks and ends the threads. It rejects if a task failed whose future nobody asked for. */
  close(): Promise<void> {
    this.#closed ??= this.#supervisor.close();
    return this.#closed;
  }

  /** Ends the threads at once. Unfinished tasks reject with `LCI_CANCELLED`. */
  destroy(): Promise<void> {
    this.#closed = this.#supervisor.destroy();
    return this.#closed;
  }

  /** The same as `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** As `close`, without waiting. */
  override [Symbol.dispose](): void {
    void this.close();
  }

  #is_full(): boolean {
    return this.#supervisor.pending >= this.#capacity && !this.#supervisor.worker.is_over;
  }
}

/** The builder of {@link alloc_task_pool}. */
export interface PoolBuilder extends Runnable<Promise<TaskPool>> {
  /** The module that defines the tasks: a URL, or an absolute path. */
  module(module: URL | string): this;
  /** Workers in each rank. By default, the usable cores divided by the ranks. */
  threads(threads: number | undefined): this;
  /** The most unfinished tasks beyond one for each worker. Further spawns reject with `LCI_LIMIT`. */
  max_waiting(max_waiting: number | undefined): this;
  /** Shown in errors. */
  name(name: string | undefined): this;
  /** Any value, for `get_attr_user_context()`. */
  user_context(user_context: unknown): this;
}

async function open_pool(
  module: string,
  labels: lci.idiom.Labels,
  threads?: number,
  max_waiting = Infinity,
) {
  ensure_runtime();
  if (lci.get_thread_me() >= lci.get_thread_n())
    throw invalid(
      "alloc_task_pool",
      "call it in the main thread, and not in a Worker or a pool's module",
    );
  if (lci.get_rank_me() > 0 || lci.get_thread_me() > 0) return serve_pools();
  const size = threads ?? lci.idiom.threads_to_fill(lci.get_rank_n());
  const supervisor = new PoolSupervisor(module, size);
  await supervisor.started;
  return new TaskPool(supervisor, module, max_waiting, labels);
}

const operation = define_operation("alloc_task_pool", {
  params: {
    module: param.required<[module: URL | string]>({
      accepts: (value) =>
        value instanceof URL ||
        (typeof value === "string" && (isAbsolute(value) || value.startsWith("file:"))),
      expected: 'an absolute path or a URL, such as new URL("./work.ts", import.meta.url)',
    }),
    threads: param.optional<[threads?: number]>(check.integer(1, MAX_THREADS)),
    max_waiting: param.optional<[max_waiting?: number]>(check.integer(0)),
    ...lci.idiom.LABELS,
  },
  positional: ["module"],
  run({ module, threads, max_waiting, ...labels }): unknown {
    const url = isAbsolute(String(module)) ? pathToFileURL(String(module)) : module;
    return open_pool(String(url), labels, threads, max_waiting);
  },
});

/**
 * Starts worker threads that load `module`, and initialises the runtime if the program has not. Under
 * a launcher it returns only on rank 0, thread 0: the other ranks lend threads until that one ends.
 */
export const alloc_task_pool = operation as (module: URL | string) => Promise<TaskPool>;
/** The builder of {@link alloc_task_pool}. */
export const alloc_task_pool_x = builder_of(operation) as unknown as (
  module: URL | string,
) => PoolBuilder;
