// Puts and gets. Those to a mapped heap are plain copies; the core does the rest.

import * as lci from "../index.ts";
import { renamed } from "../layer/errors.ts";
import { COMPLETION_PARAMS, define_operation } from "../layer/operation.ts";
import type { Steps } from "../layer/steps.ts";
import {
  array_check,
  bytes_in,
  type Heap,
  type Part,
  part_of,
  REMOTE_ELEMENT,
  type Route,
  shmem_steps,
  value_check,
} from "./heap.ts";

const { builder_of, check, invalid, make_status, param } = lci.idiom;

export const TRANSFER = {
  ...REMOTE_ELEMENT,
  /** The local elements: any array of the same type. Leave it alone until the operation ends. */
  local: param.required<[local: lci.NumericArray]>(array_check),
  /** The index in `local` to start at. */
  local_index: param.defaulted<[local_index?: number]>(check.integer(0), 0),
  /** How many elements, if not the rest of `local`. */
  count: param.optional<[count?: number]>(check.integer(0)),
};
const POSTING = {
  ...TRANSFER,
  ...COMPLETION_PARAMS,
};
const PUT_ONE = {
  ...REMOTE_ELEMENT,
  /** The element's new value. */
  value: param.required<[value: number | bigint]>(value_check),
};

type TransferArgs = lci.idiom.Args<typeof TRANSFER>;
type PostingArgs = lci.idiom.Args<typeof POSTING>;
type Direction = "put" | "get";

const DONE = make_status({});
const CORE_NAME = { put: "post_put", get: "post_get" };

function unfit(operation: string, part: Part, { local, local_index, count }: TransferArgs) {
  if (!(local instanceof part.type))
    return invalid(operation, `local is a ${local[Symbol.toStringTag]}, not a ${part.type.name}`);
  const what = `${count ?? 0} elements at local_index ${local_index}`;
  return invalid(operation, `${what} lie outside the local array of ${local.length}`);
}

/** Checks a transfer, and gives its number of elements. */
export function count_of(operation: string, part: Part, args: TransferArgs): number {
  const rest = args.local.length - args.local_index;
  const count = args.count ?? rest;
  if (rest < 0 || count > rest || !(args.local instanceof part.type))
    throw unfit(operation, part, args);
  part.check_range(operation, args.index, count, args.rank);
  return count;
}

/** A copy between byte views makes no garbage, as a `subarray` for each call would. */
const byte_views = new WeakMap<lci.NumericArray, Buffer>();

function new_byte_view(local: lci.NumericArray): Buffer {
  const bytes = bytes_in(local);
  byte_views.set(local, bytes);
  return bytes;
}

function byte_view(local: lci.NumericArray): Buffer {
  const bytes = byte_views.get(local);
  // An array over a resizable buffer may have changed its length.
  return bytes !== undefined && bytes.length === local.byteLength ? bytes : new_byte_view(local);
}

/** Does a checked put by a copy, and says whether it could. */
export function put_directly(part: Part, route: Route, args: TransferArgs, count: number): boolean {
  const view = count === 0 ? null : part.direct(route);
  if (view === null) return false;
  const { local, index } = args;
  if (count === local.length) (view as Uint8Array).set(local as Uint8Array, index);
  else {
    const { width } = part;
    const from = args.local_index * width;
    byte_view(local).copy(
      route.bytes as Buffer,
      part.start + index * width,
      from,
      from + count * width,
    );
  }
  part.heap.tick();
  return true;
}

function get_directly(part: Part, route: Route, args: TransferArgs, count: number): boolean {
  if (count === 0 || part.direct(route) === null) return false;
  const { width } = part;
  const from = part.start + args.index * width;
  (route.bytes as Buffer).copy(
    byte_view(args.local),
    args.local_index * width,
    from,
    from + count * width,
  );
  part.heap.tick();
  return true;
}

/** A builder of the core for the transfer. */
export function post_of(
  direction: Direction,
  part: Part,
  route: Route,
  { index, local, local_index }: Pick<TransferArgs, "index" | "local" | "local_index">,
  count: number,
) {
  const { width } = part;
  const builder = direction === "put" ? lci.post_put_x : lci.post_get_x;
  const post = builder(route.rank, local, route.rmr, part.start + index * width);
  part.heap.use(route);
  return (post as Heap["get"]).offset(local_index * width).size(count * width);
}

function has_options({ comp, timeout, signal }: PostingArgs): boolean {
  return comp !== null || timeout !== undefined || signal !== undefined;
}

function post_with_options(direction: Direction, part: Part, args: PostingArgs, count: number) {
  const { comp, timeout, signal } = args;
  const route = part.heap.routes[args.rank];
  const post = post_of(direction, part, route, args, count).timeout(timeout).signal(signal);
  const was_behind = route.is_behind;
  // One that times out may also stay with the core.
  route.is_behind = true;
  post.comp(comp).user_context(args.user_context).allow_retry(false);
  const status = post.allow_done(args.allow_done || comp === null)();
  if (status.is_done()) route.is_behind = was_behind;
  return status;
}

function through_core(
  operation: string,
  direction: Direction,
  part: Part,
  args: PostingArgs,
  count: number,
): lci.Status {
  const { heap, width } = part;
  const route = heap.any_route(operation, args.rank);
  try {
    if (has_options(args)) return post_with_options(direction, part, args, count);
    if (direction === "put") heap.use(route);
    const post = direction === "put" ? (heap.put as Heap["get"]) : heap.get;
    post
      .rank(route.rank)
      .rmr(route.rmr)
      .remote_disp(part.start + args.index * width);
    return post
      .buffer(args.local)
      .offset(args.local_index * width)
      .size(count * width)();
  } catch (error) {
    throw renamed(operation, CORE_NAME[direction], error);
  }
}

// Put and get each have their own, small enough for the JIT to inline.
function run_put(args: PostingArgs): lci.Status {
  const part = part_of("put", args.array);
  const count = count_of("put", part, args);
  if (!has_options(args) && put_directly(part, part.heap.route("put", args.rank), args, count))
    return DONE;
  return through_core("put", "put", part, args, count);
}

function run_get(args: PostingArgs): lci.Status {
  const part = part_of("get", args.array);
  const count = count_of("get", part, args);
  if (!has_options(args) && get_directly(part, part.heap.route("get", args.rank), args, count))
    return DONE;
  return through_core("get", "get", part, args, count);
}

/** For the forms that do not block. Gives the core's status. */
function* transfer_steps(
  operation: string,
  direction: Direction,
  args: TransferArgs,
): Steps<lci.Status> {
  const part = part_of(operation, args.array);
  const count = count_of(operation, part, args);
  const route = part.heap.any_route(operation, args.rank);
  route.is_behind = true;
  return (yield post_of(direction, part, route, args, count)) as lci.Status;
}

function start_transfer(direction: Direction) {
  return shmem_steps<typeof POSTING, lci.Status>(direction, function* (args) {
    const { rank, thread, size, buffer } = yield* transfer_steps(direction, direction, args);
    return make_status({ rank, thread, size, buffer });
  }).start;
}

/** Writes `local` into a rank's array, from an index on. `local` is free when it ends. */
export const put = define_operation("put", {
  params: POSTING,
  positional: ["array", "index", "rank", "local", "comp"],
  run: run_put,
  start: start_transfer("put"),
});
/** The builder of {@link put}. */
export const put_x = builder_of(put);

/** Fills `local` from a rank's array, from an index on. */
export const get = define_operation("get", {
  params: POSTING,
  positional: ["array", "index", "rank", "local", "comp"],
  run: run_get,
  start: start_transfer("get"),
});
/** The builder of {@link get}. */
export const get_x = builder_of(get);

type ElementArgs = lci.idiom.Args<typeof REMOTE_ELEMENT>;

/** The element as a value that the array can store. */
export function element_for(operation: string, part: Part, value: number | bigint) {
  if (part.is_big === (typeof value === "bigint")) return value;
  if (part.is_big && Number.isSafeInteger(value)) return BigInt(value);
  throw invalid(operation, `the ${typeof value} ${value} is no element of a ${part.type.name}`);
}

function view_for_one(operation: string, part: Part, args: ElementArgs): lci.NumericArray | null {
  part.check_range(operation, args.index, 1, args.rank);
  const route = part.heap.route(operation, args.rank);
  return args.signal === undefined ? part.direct(route) : null;
}

function as_transfer(args: ElementArgs, local: lci.NumericArray): PostingArgs {
  const posting = { comp: null, allow_done: true, user_context: undefined };
  return { ...args, local, local_index: 0, count: 1, ...posting };
}

function holding(part: Part, value: number | bigint): lci.NumericArray {
  const local = new part.type(1);
  local[0] = element_for("put_one", part, value);
  return local;
}

/** Writes one element of a rank's array. */
export const put_one = define_operation("put_one", {
  params: PUT_ONE,
  positional: ["array", "index", "rank", "value"],
  run(args): void {
    const part = part_of("put_one", args.array);
    const view = view_for_one("put_one", part, args);
    if (view === null) {
      through_core("put_one", "put", part, as_transfer(args, holding(part, args.value)), 1);
      return;
    }
    view[args.index] = element_for("put_one", part, args.value);
    part.heap.tick();
  },
  start: shmem_steps<typeof PUT_ONE, void>("put_one", function* (args) {
    const local = holding(part_of("put_one", args.array), args.value);
    yield* transfer_steps("put_one", "put", as_transfer(args, local));
  }).start,
});
/** The builder of {@link put_one}. */
export const put_one_x = builder_of(put_one);

const getting = define_operation("get_one", {
  params: REMOTE_ELEMENT,
  positional: ["array", "index", "rank"],
  run(args): number | bigint {
    const part = part_of("get_one", args.array);
    const view = view_for_one("get_one", part, args);
    if (view === null) {
      const local = new part.type(1);
      through_core("get_one", "get", part, as_transfer(args, local), 1);
      return local[0];
    }
    const value = view[args.index];
    part.heap.tick();
    return value;
  },
  start: shmem_steps<typeof REMOTE_ELEMENT, number | bigint>("get_one", function* (args) {
    const local = new (part_of("get_one", args.array).type)(1);
    yield* transfer_steps("get_one", "get", as_transfer(args, local));
    return local[0];
  }).start,
});

/** Reads one element of a rank's array. */
export const get_one = getting as <A extends lci.NumericArray>(
  array: A,
  index: number,
  rank: number,
) => A[number];
/** The builder of {@link get_one}. */
export const get_one_x = builder_of(getting) as <A extends lci.NumericArray>(
  array: A,
  index: number,
  rank: number,
) => lci.Builder<typeof REMOTE_ELEMENT, A[number]>;

const MAPPING = { array: REMOTE_ELEMENT.array, rank: REMOTE_ELEMENT.rank };
const mapping = define_operation("map", {
  params: MAPPING,
  positional: ["array", "rank"],
  run({ array, rank }): lci.NumericArray | null {
    const part = part_of("map", array);
    return part.view_on(part.heap.route("map", rank));
  },
});

/** A rank's copy of the array itself, or `null` unless the route is built-in shared memory. */
export const map = mapping as <A extends lci.NumericArray>(array: A, rank: number) => A | null;
/** The builder of {@link map}. */
export const map_x = builder_of(mapping) as <A extends lci.NumericArray>(
  array: A,
  rank: number,
) => lci.Builder<typeof MAPPING, A | null>;
