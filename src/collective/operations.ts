// The collectives on buffers. Every rank of a team calls the same ones in the same order.
import { buffer_check, type LciBuffer } from "../core/base/buffers.ts";
import type { FastPath } from "../core/base/operation.ts";
import {
  type Builder,
  builder_of,
  define_shaped,
  type Operation,
  type Params,
  type Positional,
} from "../core/base/operation.ts";
import { type Param, param } from "../core/base/param.ts";
import type { Status } from "../core/base/status.ts";
import type { NumericArray, ReduceOp } from "./elements.ts";
import { type Kind, kind_of } from "./jobs.ts";
import { call_collective, promise_collective, repeat_fast } from "./launch.ts";
import {
  ARRAYS,
  algorithm_param,
  array_check,
  BUFFERS,
  COUNTS,
  type CollectiveArgs,
  DISPLACEMENTS,
  EXCLUSIVE,
  or_null,
  PAIR_COUNTS,
  POSTING,
  ROOT,
  ROOT_COUNTS,
  SHAPE,
} from "./params.ts";
import { PLANNERS } from "./planners.ts";

function collective<P extends Params, const Order extends readonly (keyof P & string)[]>(
  name: keyof typeof PLANNERS,
  params: P,
  positional: Order,
  fast?: (kind: Kind) => FastPath<P, Status>,
) {
  const kind = kind_of(name, PLANNERS[name], params);
  return define_shaped(name, SHAPE, {
    params,
    positional,
    ...(fast && { fast: fast(kind) }),
    run: (args: CollectiveArgs) => call_collective(kind, args),
    start: (args: CollectiveArgs) => promise_collective(kind, args),
  });
}

/** The arguments of a reduction, once the type of its arrays and the kind of its function are known. */
type Typed<P extends Params, A extends NumericArray, Op> = {
  [N in keyof P]: N extends "op" ? Param<[op?: Op]> : N extends "send" ? Param<[send: A]> : P[N];
};

/** A second call signature would leave an element function's arguments untyped, so a `BlockOp` has none here. */
type BuilderOp<A extends NumericArray> = ReduceOp<A[number]> | CallableFunction;

/** Gives a reduction and its builder the types that let a function as `op` know its elements. */
function typed<P extends Params, Order>(operation: Operation<P, Order, Status, Status>) {
  type Plain = <A extends NumericArray>(
    ...args: Positional<Typed<P, A, ReduceOp<A[number]>>, Order>
  ) => Status;
  type Twin = <A extends NumericArray>(
    ...args: Positional<Typed<P, A, BuilderOp<A>>, Order>
  ) => Builder<Typed<P, A, BuilderOp<A>>, Status>;
  return { plain: operation as unknown as Plain, twin: builder_of(operation) as unknown as Twin };
}

/** Waits until every rank of the team has called it. */
export const barrier = collective(
  "barrier",
  {
    ...POSTING,
    /** There is only one. */
    algorithm: algorithm_param("dissemination"),
  },
  [],
  (kind) => ({
    takes: ["team"],
    run: (team: unknown) => repeat_fast(kind, team, undefined, undefined, "sum"),
  }),
);
/** Copies the root's buffer into that of every other rank. */
export const broadcast = collective(
  "broadcast",
  {
    /** The data on the root, and room of the same size on the others. */
    buffer: param.required<[buffer: LciBuffer]>(buffer_check),
    ...ROOT,
    ...POSTING,
    /** `"binomial"` is a tree, and `"pipeline"` a chain that passes segments on. */
    algorithm: algorithm_param("binomial", "pipeline"),
  },
  ["buffer", "root"],
);

const ROOTED = {
  ...ROOT,
  ...COUNTS,
  ...ROOT_COUNTS,
  ...DISPLACEMENTS,
  ...POSTING,
  /** `"linear"` goes straight between the root and each rank, and `"binomial"` through a tree. */
  algorithm: algorithm_param("linear", "binomial"),
};
/** Collects each rank's `send` in the root's `recv`, in rank order. */
export const gather = collective(
  "gather",
  {
    send: BUFFERS.send,
    /** Room for the blocks of all ranks. Only the root needs it. */
    recv: param.required<[recv: LciBuffer | null]>(or_null(buffer_check)),
    ...ROOTED,
  },
  ["send", "recv", "root"],
);
/** Gives each rank its block of the root's `send`. */
export const scatter = collective(
  "scatter",
  {
    /** The blocks of all ranks. Only the root needs it. */
    send: param.required<[send: LciBuffer | null]>(or_null(buffer_check)),
    recv: BUFFERS.recv,
    ...ROOTED,
  },
  ["send", "recv", "root"],
);
/** Collects each rank's `send` in every rank's `recv`, in rank order. */
export const allgather = collective(
  "allgather",
  {
    ...BUFFERS,
    ...COUNTS,
    ...DISPLACEMENTS,
    ...POSTING,
    /** `"bruck"` takes few rounds, and `"ring"` no extra copy. */
    algorithm: algorithm_param("bruck", "ring"),
  },
  ["send", "recv"],
);
/** Block `j` of rank `i`'s `send` becomes block `i` of rank `j`'s `recv`. */
export const alltoall = collective(
  "alltoall",
  {
    ...BUFFERS,
    ...PAIR_COUNTS,
    ...POSTING,
    /** `"bruck"` takes few rounds, and `"pairwise"` sends each block straight to its rank. */
    algorithm: algorithm_param("bruck", "pairwise"),
  },
  ["send", "recv"],
);

const reducing = typed(
  collective(
    "reduce",
    {
      send: ARRAYS.send,
      /** Where the result goes. Only the root needs it. */
      recv: param.required<[recv: NumericArray | null]>(or_null(array_check)),
      op: ARRAYS.op,
      item_size: ARRAYS.item_size,
      ...ROOT,
      ...POSTING,
      /** `"bruck"` suits small arrays, `"binomial"` medium ones and `"reduce_scatter_gather"` large ones. */
      algorithm: algorithm_param("bruck", "binomial", "reduce_scatter_gather"),
    },
    ["send", "recv", "op", "root"],
  ),
);
const allreducing = typed(
  collective(
    "allreduce",
    {
      ...ARRAYS,
      ...POSTING,
      /** From small arrays to large: `"bruck"`, `"recursive_doubling"`, `"reduce_scatter_allgather"`, `"ring"`. */
      algorithm: algorithm_param("bruck", "recursive_doubling", "reduce_scatter_allgather", "ring"),
    },
    ["send", "recv", "op"],
    (kind) => ({
      takes: ["send", "recv", "op", "team"] as const,
      run: (send: unknown, recv: unknown, op: unknown = "sum", team: unknown = undefined) =>
        repeat_fast(kind, team, send, recv, op),
    }),
  ),
);
const scattering = typed(
  collective(
    "reduce_scatter",
    {
      ...ARRAYS,
      ...COUNTS,
      ...POSTING,
      /** `"bruck"` suits small arrays, and `"pairwise"` the rest. */
      algorithm: algorithm_param("bruck", "pairwise", "ring"),
    },
    ["send", "recv", "op"],
  ),
);
const scanning = typed(
  collective(
    "scan",
    {
      ...ARRAYS,
      ...EXCLUSIVE,
      ...POSTING,
      /** `"recursive_doubling"` takes few rounds, and `"pipeline"` is a chain that passes segments on. */
      algorithm: algorithm_param("recursive_doubling", "pipeline"),
    },
    ["send", "recv", "op"],
  ),
);

/** Combines the ranks' `send` arrays, element by element, into the root's `recv`. */
export const reduce = reducing.plain;
/** Combines the ranks' `send` arrays, element by element. Every rank's `recv` gets the same bits. */
export const allreduce = allreducing.plain;
/** Combines the ranks' `send` arrays, and gives each rank its block of the result. */
export const reduce_scatter = scattering.plain;
/** Gives each rank the combination of the `send` arrays of the ranks up to and including it. */
export const scan = scanning.plain;

/** The builder of {@link barrier}. */
export const barrier_x = builder_of(barrier);
/** The builder of {@link broadcast}. */
export const broadcast_x = builder_of(broadcast);
/** The builder of {@link gather}. */
export const gather_x = builder_of(gather);
/** The builder of {@link scatter}. */
export const scatter_x = builder_of(scatter);
/** The builder of {@link allgather}. */
export const allgather_x = builder_of(allgather);
/** The builder of {@link alltoall}. */
export const alltoall_x = builder_of(alltoall);
/** The builder of {@link reduce}. */
export const reduce_x = reducing.twin;
/** The builder of {@link allreduce}. */
export const allreduce_x = allreducing.twin;
/** The builder of {@link reduce_scatter}. */
export const reduce_scatter_x = scattering.twin;
/** The builder of {@link scan}. */
export const scan_x = scanning.twin;
