// Actors: objects that live on one worker. Each method is a task that is pinned there.
import * as lci from "../index.ts";
import { Future } from "./future.ts";
import { ADDRESS, type Address, Handle, handle_makers } from "./handles.ts";
import { ANYWHERE, type Context, contexts, Flag, type Job } from "./job.ts";
import type { Limited, TaskArgs } from "./operations.ts";
import { context_here, context_on, PLACE_PARAMS, start_job } from "./spawning.ts";
import { defined, type Runnable, Task } from "./task.ts";
import type { Worker } from "./worker.ts";

const { builder_of, check, define_operation, invalid, LIMIT_PARAMS, param } = lci.idiom;

const WORKER = Symbol("worker");
const CALL = Flag.pinned | Flag.in_turn;

type Method = (...args: unknown[]) => unknown;
type Constructor = new (...args: unknown[]) => object;

/** The methods of an actor, each of which gives a future. Disposing of it ends the actor. */
export type ActorHandle<T> = Disposable & {
  readonly [N in keyof T & string as T[N] extends (...args: never) => unknown
    ? N
    : never]: T[N] extends (...args: infer A) => infer R
    ? (...args: TaskArgs<A>) => Future<Awaited<R>>
    : never;
};

/** The builder of {@link spawn_actor}. Without `rank` or `thread`, the workers take turns. */
export interface ActorBuilder<A extends unknown[], T>
  extends Limited<Future<ActorHandle<T>>, ActorHandle<T>> {
  /** The class to make one of. */
  actor(actor: ActorClass<A, T>): this;
  /** The arguments of its constructor. */
  args(args: TaskArgs<A>): this;
  /** Makes it on this rank: on thread 0, unless `thread` is set. */
  rank(rank: number | undefined): this;
  /** Makes it on this thread: of the spawner's rank, unless `rank` is set. */
  thread(thread: number | undefined): this;
}

/** The builder of {@link define_actor}. */
export interface DefineActorBuilder<A extends unknown[], T> extends Runnable<ActorClass<A, T>> {
  /** What all workers know the class by. */
  name(name: string): this;
  /** The class. */
  type(type: new (...args: A) => T): this;
}

class Remote extends Handle {
  readonly [WORKER]: Worker;

  constructor(worker: Worker, address: Address) {
    super(address);
    this[WORKER] = worker;
  }
}

const classes = new Map<string, ActorClass>();

/** A class that any worker can make an actor of, from the arguments `A`. */
export class ActorClass<A extends unknown[] = never, T = unknown> {
  /** What all workers know it by. */
  readonly name: string;
  /** @internal */
  readonly _create: Task;
  /** @internal */
  readonly _Handle = class extends Remote {};
  /** Only carries the types. */
  declare readonly types?: (...args: A) => T;

  /** @internal */
  constructor(name: string, type: Constructor) {
    const methods = methods_of(type);
    const names = [`new ${name}`, `delete ${name}`, ...methods.map((one) => `${name}.${one}`)];
    const taken = names.find((one) => defined.has(one));
    if (taken !== undefined)
      throw invalid("define_actor", `"${taken}" is defined already; choose another name`);
    if (methods.includes("then"))
      throw invalid("define_actor", "a method named then would make each handle a promise");
    this.name = name;
    this._create = internal_task(`new ${name}`, (...args) => {
      const { worker } = contexts.getStore() as Job;
      const key = worker.new_key();
      worker.actors.add(key, new type(...args));
      return new this._Handle(worker, ["actor", key, worker.roster.me, name]);
    });
    const prototype = this._Handle.prototype as unknown as Record<string | symbol, Method>;
    for (const method of methods) {
      const task = internal_task(`${name}.${method}`, (...args) =>
        (own_instance(name) as Record<string, Method>)[method](...args),
      );
      prototype[method] = function (this: Remote, ...args) {
        return call(context_on(this[WORKER], task.name), this, task, args);
      };
    }
    const destroy = internal_task(`delete ${name}`, () => {
      const { worker, actor } = contexts.getStore() as Job;
      const instance = worker.actors.instance_of(actor as string) as Partial<Disposable>;
      worker.actors.remove(actor as string);
      instance?.[Symbol.dispose]?.();
    });
    prototype[Symbol.dispose] = function (this: Remote) {
      if (this[WORKER].is_over) return;
      // A cancelled scope must not drop this call, and an actor that has died needs none.
      const context = { ...context_on(this[WORKER], destroy.name), cancel_scopes: undefined };
      call(context, this, destroy, []).catch((error) => {
        if (!(error instanceof lci.LciError)) context.family.branch.fail(error);
      });
    };
  }
}

function methods_of(type: Constructor): string[] {
  const names = new Set<string>();
  for (let at = type.prototype; at && at !== Object.prototype; at = Object.getPrototypeOf(at))
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(at)))
      if (typeof value === "function" && name !== "constructor") names.add(name);
  return [...names];
}

function internal_task(name: string, fn: Method): Task {
  const task = new Task(name, fn, 0);
  defined.set(name, task);
  return task;
}

function own_instance(name: string): object {
  const { worker, actor } = contexts.getStore() as Job;
  const instance = worker.actors.instance_of(actor as string);
  if (instance !== undefined) return instance;
  const problem = "this actor has been disposed of, or belongs to another run or pool";
  throw new lci.LciError("LCI_FREED", problem, { operation: name });
}

function call(context: Context, handle: Remote, task: Task, args: unknown[]): Future {
  const address = handle[ADDRESS];
  const future = new Future();
  start_job(context, task, args, address[2], CALL, future, address[1]);
  return future;
}

handle_makers.set("actor", (worker, address) => {
  const actor = classes.get(address[3] as string);
  if (actor !== undefined) return new actor._Handle(worker, address);
  const problem = `no actor is named "${address[3]}" in this thread; call define_actor in every one`;
  throw invalid("spawn_actor", problem);
});

/** A living worker, in turn, beginning with the one after this. */
function next_place({ roster, actors }: Worker): number {
  const living = roster.places.filter((worker) => !roster.lost.has(worker));
  return living[(living.indexOf(roster.me) + ++actors.placed) % living.length] ?? roster.places[0];
}

/** `spawn_actor` for the context that `context_of` gives. */
export function define_spawn_actor(context_of: (operation: string) => Context) {
  const operation = define_operation("spawn_actor", {
    params: {
      actor: param.required<[actor: ActorClass]>(
        check.instance(ActorClass, "a class from define_actor"),
      ),
      ...PLACE_PARAMS,
      ...LIMIT_PARAMS,
    },
    positional: ["actor", "args"],
    run(given): unknown {
      const context = context_of("spawn_actor");
      const { worker, family } = context;
      const chosen = worker.roster.place_of("spawn_actor", given.rank, given.thread);
      const place = chosen === ANYWHERE ? next_place(worker) : chosen;
      const future = new Future();
      return future._within("spawn_actor", given, family.branch.unseen, () =>
        start_job(context, given.actor._create, given.args, place, CALL | Flag.constructs, future),
      );
    },
  });
  return { plain: operation, builder: builder_of(operation) };
}

const define = define_operation("define_actor", {
  params: {
    name: param.required<[name: string]>(check.string),
    type: param.required<[type: Constructor]>({
      accepts: (value) => typeof value === "function" && value.prototype !== undefined,
      expected: "a class",
    }),
  },
  positional: ["name", "type"],
  run({ name, type }): unknown {
    const actor = new ActorClass(name, type);
    classes.set(name, actor);
    return actor;
  },
});
const spawner = define_spawn_actor(context_here);

/** Names a class as an actor's. Every rank and thread defines the same ones. */
export const define_actor = define as <A extends unknown[], T extends object>(
  name: string,
  type: new (...args: A) => T,
) => ActorClass<A, T>;
/** The builder of {@link define_actor}. */
export const define_actor_x = builder_of(define) as unknown as <
  A extends unknown[],
  T extends object,
>(
  name: string,
  type: new (...args: A) => T,
) => DefineActorBuilder<A, T>;

/** Makes an actor on a worker. Its methods run one at a time, in each caller's order. */
export function spawn_actor<A extends unknown[], T>(
  actor: ActorClass<A, T>,
  ...args: TaskArgs<A>
): Future<ActorHandle<T>> {
  return spawner.plain(actor, args) as Future<ActorHandle<T>>;
}
/** The builder of {@link spawn_actor}. */
export function spawn_actor_x<A extends unknown[], T>(
  actor: ActorClass<A, T>,
  ...args: TaskArgs<A>
): ActorBuilder<A, T> {
  return spawner.builder(actor, args) as unknown as ActorBuilder<A, T>;
}
