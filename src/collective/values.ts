// Collectives on values. Each is one run in two halves: the sizes, and then the bytes.

import type { LciBuffer } from "../core/base/buffers.ts";
import { decode, encode } from "../core/base/codec.ts";
import type { Args, Builder } from "../core/base/operation.ts";
import { builder_of, define_operation } from "../core/base/operation.ts";
import { check, invalid, param, show } from "../core/base/param.ts";
import type { Planner } from "./call.ts";
import type { Data } from "./jobs.ts";
import { job_of, kind_of, PLAIN } from "./jobs.ts";
import { enter, promise_of, refuse, start } from "./launch.ts";
import { ROOT, WAITING } from "./params.ts";
import { total } from "./plan.ts";
import { PLANNERS } from "./planners.ts";
import type { Run } from "./run.ts";
import type { Name } from "./signature.ts";
import { allocate, NOTHING } from "./workspace.ts";

const VALUE = {
  /** Whatever `send_value` can carry. It is copied before the call returns. */
  value: param.defaulted<[value: unknown]>(check.anything, undefined),
  ...WAITING,
};
const VALUES = {
  /** One value for each rank of the team. They are copied before the call returns. */
  values: param.defaulted<[values: readonly unknown[] | null | undefined]>(
    check.anything,
    undefined,
  ),
  ...WAITING,
};
const COMBINING = {
  /** Combines two values, of which `a` is from the lower ranks. */
  fn: param.required<[fn: (a: never, b: never) => unknown]>(check.function),
};

type Combine<T> = (a: T, b: T) => T;

/** Packed values, one after another. */
interface Packed {
  bytes: Uint8Array;
  sizes: Float64Array;
}

function pack_all(run: Run, values: unknown, count: number): Packed {
  try {
    if (!Array.isArray(values) || values.length !== count)
      throw invalid(
        run.name,
        `values is ${show(values)}; it must be an array with one for each of ${count} ranks`,
      );
    const parts = Array.from(values, (value) => encode(run.name, value));
    return {
      bytes: count === 1 ? parts[0] : Buffer.concat(parts),
      sizes: Float64Array.from(parts, ({ length }) => length),
    };
  } catch (error) {
    return refuse(run, error);
  }
}

function unpack_all(name: string, { bytes, sizes }: Packed): unknown[] {
  let end = 0;
  return Array.from(sizes, (size) => {
    end += size;
    return decode(name, bytes.subarray(end - size, end), []);
  });
}

/** How many values a rank gives, and how many it takes. */
type Shape = (n: number, is_root: boolean) => [gives: number, takes: number];
/** The arguments of the second half, beyond the two buffers. */
type Second = (given: Float64Array, taken: Float64Array) => Partial<Data>;

function exchanging(name: Name, planner: Planner, has_root: boolean, shape: Shape, second: Second) {
  const kind = kind_of(name, planner, has_root ? ROOT : {});
  return (args: Args<typeof WAITING> & { root?: number }, values: unknown): Promise<unknown[]> => {
    const { root = 0 } = args;
    const run = enter(name, args, root);
    const [gives, takes] = shape(run.group.ranks.length, run.group.me === root);
    const given = pack_all(run, gives === 0 ? [] : values, gives);
    const taken: Packed = { bytes: NOTHING, sizes: new Float64Array(takes) };
    const data = (send: LciBuffer, recv: LciBuffer): Data => ({
      ...PLAIN,
      root,
      send: gives > 0 ? send : null,
      recv: takes > 0 ? recv : null,
    });
    run.sequel = () => {
      taken.bytes = allocate(name, total([...taken.sizes]));
      return job_of(kind, run.group, {
        ...data(given.bytes, taken.bytes),
        ...second(given.sizes, taken.sizes),
      });
    };
    start(run, args, kind, data(given.sizes, taken.sizes));
    return promise_of(run, () => unpack_all(name, taken));
  };
}

const to_root = (name: Name) =>
  exchanging(
    name,
    PLANNERS.gather,
    true,
    (n, is_root) => [1, is_root ? n : 0],
    (_, taken) => ({ root_counts: taken }),
  );
const to_all = (name: Name) =>
  exchanging(
    name,
    PLANNERS.allgather,
    false,
    (n) => [1, n],
    (_, counts) => ({ counts }),
  );
const GATHER = to_root("gather_value");
const REDUCE = to_root("reduce_value");
const ALLGATHER = to_all("allgather_value");
const ALLREDUCE = to_all("allreduce_value");
const SCATTER = exchanging(
  "scatter_value",
  PLANNERS.scatter,
  true,
  (n, is_root) => [is_root ? n : 0, 1],
  (given) => ({ root_counts: given }),
);
const ALLTOALL = exchanging(
  "alltoall_value",
  PLANNERS.alltoall,
  false,
  (n) => [n, n],
  (send_counts, recv_counts) => ({ send_counts, recv_counts }),
);
const BROADCAST = kind_of("broadcast_value", PLANNERS.broadcast, ROOT);

/** A rank that has no values gets `undefined`. */
function folded(values: Promise<unknown[]>, fn: Combine<never>): Promise<unknown> {
  return values.then((all) =>
    all.length === 0 ? undefined : (all as never[]).reduce((a, b) => fn(a, b)),
  );
}

const broadcasting = define_operation("broadcast_value", {
  params: { ...VALUE, ...ROOT },
  positional: ["value", "root"],
  run(args): Promise<unknown> {
    const { name } = BROADCAST;
    const { root } = args;
    const run = enter(name, args, root);
    const is_root = run.group.me === root;
    const packed: Packed = is_root
      ? pack_all(run, [args.value], 1)
      : { bytes: NOTHING, sizes: new Float64Array(1) };
    run.sequel = () => {
      if (!is_root) packed.bytes = allocate(name, packed.sizes[0]);
      return job_of(BROADCAST, run.group, { ...PLAIN, root, buffer: packed.bytes });
    };
    start(run, args, BROADCAST, { ...PLAIN, root, buffer: packed.sizes });
    return promise_of(run, () => unpack_all(name, packed)[0]);
  },
});
const allgathering = define_operation("allgather_value", {
  params: VALUE,
  positional: ["value"],
  run: (args) => ALLGATHER(args, [args.value]),
});
const gathering = define_operation("gather_value", {
  params: { ...VALUE, ...ROOT },
  positional: ["value", "root"],
  run: (args) => GATHER(args, [args.value]).then((all) => (all.length === 0 ? undefined : all)),
});
const scattering = define_operation("scatter_value", {
  params: { ...VALUES, ...ROOT },
  positional: ["values", "root"],
  run: (args) => SCATTER(args, args.values).then(([own]) => own),
});
const transposing = define_operation("alltoall_value", {
  params: VALUES,
  positional: ["values"],
  run: (args) => ALLTOALL(args, args.values),
});
const reducing = define_operation("reduce_value", {
  params: { ...VALUE, ...COMBINING, ...ROOT },
  positional: ["value", "fn", "root"],
  run: (args) => folded(REDUCE(args, [args.value]), args.fn as Combine<never>),
});
const allreducing = define_operation("allreduce_value", {
  params: { ...VALUE, ...COMBINING },
  positional: ["value", "fn"],
  run: (args) => folded(ALLREDUCE(args, [args.value]), args.fn as Combine<never>),
});

/** Gives every rank a copy of the root's value. What the other ranks pass is ignored. */
export const broadcast_value = broadcasting as <T>(
  value: T | undefined,
  root?: number,
) => Promise<T>;
/** Gives every rank copies of the values of all ranks, in rank order. */
export const allgather_value = allgathering as <T>(value: T) => Promise<T[]>;
/** Gives the root copies of the values of all ranks, in rank order, and the others `undefined`. */
export const gather_value = gathering as <T>(value: T, root?: number) => Promise<T[] | undefined>;
/** Gives each rank a copy of its value in the root's array. What the other ranks pass is ignored. */
export const scatter_value = scattering as <T>(
  values: readonly T[] | null | undefined,
  root?: number,
) => Promise<T>;
/** Value `j` of rank `i` becomes value `i` of rank `j`. */
export const alltoall_value = transposing as <T>(values: readonly T[]) => Promise<T[]>;
/** Gives the root the values of all ranks, combined in rank order, and the others `undefined`. */
export const reduce_value = reducing as <T>(
  value: T,
  fn: Combine<T>,
  root?: number,
) => Promise<T | undefined>;
/** Gives every rank the values of all ranks, combined in rank order. Each rank runs `fn` itself. */
export const allreduce_value = allreducing as <T>(value: T, fn: Combine<T>) => Promise<T>;

/** The builder of {@link broadcast_value}. */
export const broadcast_value_x = builder_of(broadcasting);
/** The builder of {@link allgather_value}. */
export const allgather_value_x = builder_of(allgathering);
/** The builder of {@link gather_value}. */
export const gather_value_x = builder_of(gathering);
/** The builder of {@link scatter_value}. */
export const scatter_value_x = builder_of(scattering);
/** The builder of {@link alltoall_value}. */
export const alltoall_value_x = builder_of(transposing);
/** The builder of {@link reduce_value}. */
export const reduce_value_x = builder_of(reducing) as <T>(
  value: T,
  fn: Combine<T>,
  root?: number,
) => Builder<typeof VALUE & typeof COMBINING & typeof ROOT, Promise<T | undefined>>;
/** The builder of {@link allreduce_value}. */
export const allreduce_value_x = builder_of(allreducing) as <T>(
  value: T,
  fn: Combine<T>,
) => Builder<typeof VALUE & typeof COMBINING, Promise<T>>;
