// Atomics, and the put that ends with one.
import * as lci from "../index.ts";
import { define_operation } from "../layer/operation.ts";
import type { Steps } from "../layer/steps.ts";
import { type Part, part_of, REMOTE_ELEMENT, type Route, shmem_steps } from "./heap.ts";
import { count_of, element_for, post_of, put_directly, TRANSFER } from "./transfers.ts";

const { builder_of, check, invalid, param } = lci.idiom;

/** The arrays whose elements atomics, signals and locks work on. */
export type AtomicArray = Int32Array | Uint32Array | BigInt64Array | BigUint64Array;

type Value = number | bigint;
type Changeable = AtomicArray | Float32Array | Float64Array;

const [LEAST_64, MOST_64] = [-(2n ** 63n), 2n ** 64n - 1n];
/** An update waits while this many are unfinished, so that a loop of them takes bounded memory. */
const MOST_UPDATES = 256;

const operand_check: lci.idiom.Check = {
  accepts: (value) => typeof value === "bigint" || typeof value === "number",
  expected: "a number or a bigint",
};
export const atomic_array = param.required<[array: AtomicArray]>(REMOTE_ELEMENT.array.check);

const FETCH = {
  ...REMOTE_ELEMENT,
  /** A symmetric array of 32-bit or 64-bit numbers, or a subarray of one. */
  array: param.required<[array: Changeable]>(atomic_array.check),
};
const ATOMIC = {
  ...FETCH,
  /** What to do to the element. */
  op: param.required<[op: lci.AtomicOp]>({
    // Faster than a search through a list, which would be a good part of the whole call.
    accepts: (op) =>
      op === "add" ||
      op === "xor" ||
      op === "swap" ||
      op === "cswap" ||
      op === "and" ||
      op === "or" ||
      op === "min" ||
      op === "max",
    expected: 'one of "add", "and", "or", "xor", "swap", "cswap", "min", "max"',
  }),
  /** The other value of the operation. */
  operand: param.required<[operand: Value]>(operand_check),
  /** For `"cswap"`: the swap happens if the element equals this. */
  compare: param.optional<[compare?: Value]>(operand_check),
};
const SIGNALLING = {
  ...TRANSFER,
  /** The symmetric array of integers that holds the flag. */
  flags: param.required<[flags: AtomicArray]>(atomic_array.check),
  /** The flag's index. */
  flag_index: param.required<[flag_index: number]>(REMOTE_ELEMENT.index.check),
  /** What the flag becomes, or what is added to it. */
  value: param.defaulted<[value?: Value]>(operand_check, 1),
  /** Whether the value replaces the flag or is added to it. */
  op: param.defaulted<[op?: "set" | "add"]>(check.one_of("set", "add"), "set"),
};

type FetchArgs = lci.idiom.Args<typeof FETCH>;
type AtomicArgs = lci.idiom.Args<typeof ATOMIC>;

/** The part of an array that atomics work on, once the index is checked. */
export function atomic_part(
  operation: string,
  array: AtomicArray,
  index: number,
  rank: number,
): Part {
  const part = part_of(operation, array);
  if (!part.is_atomic)
    throw invalid(operation, `a ${part.type.name} has no atomics; use 32-bit or 64-bit integers`);
  part.check_range(operation, index, 1, rank);
  return part;
}

const is_float = ({ type }: Part): boolean => type === Float64Array || type === Float32Array;

/** As `atomic_part`, for the operations that also take floats. */
function changeable_part(operation: string, array: Changeable, index: number, rank: number): Part {
  const part = part_of(operation, array);
  if (!part.is_atomic && !is_float(part))
    throw invalid(operation, `a ${part.type.name} has no atomics; use 32-bit or 64-bit numbers`);
  part.check_range(operation, index, 1, rank);
  return part;
}

/** The view in which `Atomics` can do it, or null. */
const view_for = (part: Part, route: Route, op: lci.AtomicOp): lci.NumericArray | null =>
  part.is_atomic && op !== "min" && op !== "max" ? part.direct(route) : null;

function operand_for(operation: string, part: Part, given: Value): Value {
  const value = element_for(operation, part, given);
  if (!part.is_atomic) return value;
  if (typeof value === "number" && !Number.isInteger(value))
    throw invalid(operation, `${value} is no integer`);
  const fits = part.is_big
    ? value >= LEAST_64 && value <= MOST_64
    : value >= -(2 ** 31) && value < 2 ** 32;
  if (fits) return value;
  throw invalid(operation, `${value} does not fit ${part.width * 8} bits`);
}

function compare_for(operation: string, part: Part, { op, compare }: Change): Value {
  if (op !== "cswap") return 0;
  if (compare === undefined) throw invalid(operation, '"cswap" needs .compare(value)');
  return operand_for(operation, part, compare);
}

/** The processor's own atomics, which the core also uses for those that come as messages. */
function apply(
  view: lci.NumericArray,
  index: number,
  op: lci.AtomicOp,
  operand: Value,
  compare: Value,
): Value {
  const [words, value] = [view as Int32Array, operand as number];
  if (op === "add") return Atomics.add(words, index, value);
  if (op === "xor") return Atomics.xor(words, index, value);
  if (op === "swap") return Atomics.exchange(words, index, value);
  if (op === "and") return Atomics.and(words, index, value);
  if (op === "or") return Atomics.or(words, index, value);
  return Atomics.compareExchange(words, index, compare as number, value);
}

/** A builder of the core for the atomic. */
export function atomic_post(
  part: Part,
  route: Route,
  index: number,
  op: lci.AtomicOp,
  operand: Value,
  compare: Value = 0,
) {
  const { width, type } = part;
  part.heap.use(route);
  route.is_behind = true;
  return lci
    .post_atomic_x(route.rank, op, operand, route.rmr, part.start + index * width)
    .compare(compare)
    .width(width === 4 ? 32 : 64)
    .float(is_float(part))
    .signed(type === Int32Array || type === BigInt64Array);
}

/** Gives the old value, by a load and store if it can. */
export function* atomic_steps(
  part: Part,
  route: Route,
  index: number,
  op: lci.AtomicOp,
  operand: Value,
  compare: Value = 0,
): Steps<Value> {
  const view = route.error === undefined ? view_for(part, route, op) : null;
  if (view !== null) return apply(view, index, op, operand, compare);
  const status = yield atomic_post(part, route, index, op, operand, compare);
  return (status as lci.Status).value as Value;
}

/** Posts it, and leaves it to `quiet`. */
function* update_steps(
  part: Part,
  route: Route,
  index: number,
  op: lci.AtomicOp,
  operand: Value,
  compare: Value,
): Steps<undefined> {
  const { heap } = part;
  if (route.error !== undefined || view_for(part, route, op) !== null) {
    yield* atomic_steps(part, route, index, op, operand, compare);
    return;
  }
  if (heap.unfinished >= MOST_UPDATES)
    yield { is_over: () => heap.unfinished < MOST_UPDATES, rank: route.rank };
  heap.post_unwatched(atomic_post(part, route, index, op, operand, compare));
}

type Change = Pick<AtomicArgs, "op" | "operand" | "compare">;

/** `change_of` gives what to do to the element. */
function running<P extends typeof FETCH, R>(
  operation: string,
  steps: (...args: Parameters<typeof update_steps>) => Steps<R>,
  change_of: (args: lci.idiom.Args<P>, part: Part) => Change,
) {
  const { start, run: run_in_steps } = shmem_steps<P, R>(operation, (args) => {
    const { array, index, rank } = args as FetchArgs;
    const part = changeable_part(operation, array, index, rank);
    const change = change_of(args, part);
    const operand = operand_for(operation, part, change.operand);
    const compare = compare_for(operation, part, change);
    return steps(part, part.heap.any_route(operation, rank), index, change.op, operand, compare);
  });
  function run(args: lci.idiom.Args<P>): R {
    const { array, index, rank, signal } = args as FetchArgs;
    const part = changeable_part(operation, array, index, rank);
    const change = change_of(args, part);
    const view = view_for(part, part.heap.route(operation, rank), change.op);
    if (view === null || signal !== undefined) return run_in_steps(args);
    const operand = operand_for(operation, part, change.operand);
    const old = apply(view, index, change.op, operand, compare_for(operation, part, change));
    part.heap.tick();
    return old as R;
  }
  return { run, start };
}

const as_given = (args: AtomicArgs) => args;

const changing = define_operation("atomic", {
  params: ATOMIC,
  positional: ["array", "index", "rank", "op", "operand"],
  ...running<typeof ATOMIC, Value>("atomic", atomic_steps, as_given),
});
type Changed<A> = [array: A, index: number, rank: number, op: lci.AtomicOp, operand: Value];

/** Changes an element of a rank's array atomically, and gives its old value. */
export const atomic = changing as <A extends Changeable>(...args: Changed<A>) => A[number];
/** The builder of {@link atomic}. */
export const atomic_x = builder_of(changing) as <A extends Changeable>(
  ...args: Changed<A>
) => lci.Builder<typeof ATOMIC, A[number]>;

const updating = running<typeof ATOMIC, void>("atomic_update", update_steps, as_given);

/** As {@link atomic}, but gives nothing and does not wait for the target. `quiet` completes it. */
export const atomic_update = define_operation("atomic_update", {
  params: ATOMIC,
  positional: ["array", "index", "rank", "op", "operand"],
  run(args): void {
    updating.run(args);
  },
  start: updating.start,
});
/** The builder of {@link atomic_update}. */
export const atomic_update_x = builder_of(atomic_update);

const READ = { op: "or", operand: 0, compare: undefined } as const;
const READ_FLOAT = { op: "cswap", operand: 0, compare: 0 } as const;
const fetching = define_operation("atomic_fetch", {
  params: FETCH,
  positional: ["array", "index", "rank"],
  ...running<typeof FETCH, Value>("atomic_fetch", atomic_steps, (_, part) =>
    part.is_atomic ? READ : READ_FLOAT,
  ),
});
type Fetch<A> = [array: A, index: number, rank: number];

/** Reads an element of a rank's array atomically. */
export const atomic_fetch = fetching as <A extends Changeable>(...args: Fetch<A>) => A[number];
/** The builder of {@link atomic_fetch}. */
export const atomic_fetch_x = builder_of(fetching) as <A extends Changeable>(
  ...args: Fetch<A>
) => lci.Builder<typeof FETCH, A[number]>;

/** A put, and then an atomic on a flag of the same rank. Whoever sees the flag finds the data. */
export const put_signal = define_operation("put_signal", {
  params: SIGNALLING,
  positional: ["array", "index", "rank", "local", "flags", "flag_index", "value"],
  ...shmem_steps<typeof SIGNALLING, void>("put_signal", function* (args) {
    const { rank, flag_index } = args;
    const part = part_of("put_signal", args.array);
    const count = count_of("put_signal", part, args);
    const flags = atomic_part("put_signal", args.flags, flag_index, rank);
    const value = operand_for("put_signal", flags, args.value);
    const route = part.heap.any_route("put_signal", rank);
    if (route.error !== undefined || !put_directly(part, route, args, count)) {
      route.is_behind = true;
      yield post_of("put", part, route, args, count);
      lci.fence(rank);
    }
    yield* atomic_steps(flags, route, flag_index, args.op === "set" ? "swap" : "add", value);
  }),
});
/** The builder of {@link put_signal}. */
export const put_signal_x = builder_of(put_signal);
