// Storing a value on a worker, and reading it from anywhere.
import * as lci from "../index.ts";
import type { Limits } from "../layer/waiter.ts";
import { Future } from "./future.ts";
import { ADDRESS } from "./handles.ts";
import { Ref } from "./object_store.ts";
import type { Limited } from "./operations.ts";
import { pack, unpack } from "./packed_value.ts";
import { context_here } from "./spawning.ts";
import type { Runnable } from "./task.ts";
import type { Worker } from "./worker.ts";

const { builder_of, check, define_operation, LIMIT_PARAMS, param } = lci.idiom;

/** The builder of {@link store}. */
export interface StoreBuilder<T> extends Runnable<Ref<T>> {
  /** What to keep a copy of. */
  value(value: T): this;
}

/** The builder of {@link fetch_ref}. */
export interface FetchBuilder<T> extends Limited<Future<T>, T> {
  /** The ref to read. */
  ref(ref: Ref<T>): this;
}

export function store_on<T>(worker: Worker, value: T): Ref<T> {
  return worker.objects.put(pack(value, worker, "store")) as Ref<T>;
}

function read(ref: Ref, limits: Limits): Future {
  const [worker, address, future] = [ref._worker, ref[ADDRESS], new Future()];
  function look(): void {
    if (worker.objects.has(address)) future._resolve(unpack(worker.objects.get(address), worker));
    else
      worker.objects
        .fetch(address)
        .then(look)
        .catch((error) => future._reject(error));
  }
  return future._within("fetch_ref", limits, new Set(), () => {
    worker.supervisor?.track(future);
    look();
  });
}

const store_operation = define_operation("store", {
  params: { value: param.required<[value: unknown]>(check.anything) },
  positional: ["value"],
  run: ({ value }): unknown => store_on(context_here("store").worker, value),
});

const fetch_operation = define_operation("fetch_ref", {
  params: {
    ref: param.required<[ref: Ref]>(check.instance(Ref, "a Ref, from store or keep")),
    ...LIMIT_PARAMS,
  },
  positional: ["ref"],
  run: (args): unknown => read(args.ref, args),
});

/** Keeps a copy of a value on this worker, until the ref is disposed or the run ends. */
export const store = store_operation as <T>(value: T) => Ref<T>;
/** The builder of {@link store}. */
export const store_x = builder_of(store_operation) as unknown as <T>(value: T) => StoreBuilder<T>;

/** Gives a ref's value. It comes from its holder the first time, and then from this worker's copy. */
export const fetch_ref = fetch_operation as <T>(ref: Ref<T>) => Future<T>;
/** The builder of {@link fetch_ref}. */
export const fetch_ref_x = builder_of(fetch_operation) as unknown as <T>(
  ref: Ref<T>,
) => FetchBuilder<T>;
