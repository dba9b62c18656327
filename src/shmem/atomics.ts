// Atomics, and the put that ends with one.
import * as lci from "../index.ts";
import { type Part, part_of, REMOTE_ELEMENT, type Route } from "./heap.ts";
import { run_steps, type Steps, start_steps, stepwise } from "./steps.ts";
import { count_of, element_for, post_of, put_directly, TRANSFER } from "./transfers.ts";

const { builder_of, check, define_operation, invalid, param } = lci.idiom;

/** The arrays whose elements atomics, signals and locks work on. */
export type AtomicArray = Int32Array | Uint32Array | BigInt64Array | BigUint64Array;

type Value = number | bigint;

const [LEAST_64, MOST_64] = [-(2n ** 63n), 2n ** 64n - 1n];
/** An update waits while this many are unfinished, so that a loop of them takes bounded memory. */
const MOST_UPDATES = 256;

const operand_check: lci.idiom.Check = {
  accepts: (value) => typeof value === "bigint" || Number.isSafeInteger(value),
  expected: "an integer or a bigint",
};
export const atomic_array = param.required<[array: AtomicArray]>(REMOTE_ELEMENT.array.check);

const FETCH = {
  ...REMOTE_ELEMENT,
  /** A symmetric array of 32-bit or 64-bit integers, or a subarray of one. */
  array: atomic_array,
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
      op === "or",
    expected: 'one of "add", "and", "or", "xor", "swap", "cswap"',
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

function operand_for(operation: string, part: Part, given: Value): Value {
  const value = element_for(operation, part, given);
  const fits = part.is_big
    ? value >= LEAST_64 && value <= MOST_64
    : value >= -(2 ** 31) && value < 2 ** 32;
  if (fits) return value;
  throw invalid(operation, `${value} does not fit ${part.width * 8} bits`);
}

function compare_for(operation: string, part: Part, { op, compare }: AtomicArgs): Value {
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
  const view = route.error === undefined ? part.direct(route) : null;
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
  if (route.error !== undefined || part.direct(route) !== null) {
    yield* atomic_steps(part, route, index, op, operand, compare);
    return;
  }
  if (heap.unfinished >= MOST_UPDATES)
    yield lci.progress_until_x(() => heap.unfinished < MOST_UPDATES);
  heap.post_unwatched(atomic_post(part, route, index, op, operand, compare));
}

function running<R>(
  operation: string,
  steps: (...args: Parameters<typeof update_steps>) => Steps<R>,
) {
  return {
    run(args: AtomicArgs): R {
      const { index, op } = args;
      const part = atomic_part(operation, args.array, index, args.rank);
      const route = part.heap.route(operation, args.rank);
      const operand = operand_for(operation, part, args.operand);
      const compare = compare_for(operation, part, args);
      const view = part.direct(route);
      if (view === null || args.signal !== undefined)
        return run_steps(operation, args, steps(part, route, index, op, operand, compare));
      const old = apply(view, index, op, operand, compare);
      part.heap.tick();
      return old as R;
    },
    start(args: AtomicArgs): Promise<R> {
      const { index, op, rank } = args;
      const part = atomic_part(operation, args.array, index, rank);
      const operand = operand_for(operation, part, args.operand);
      const compare = compare_for(operation, part, args);
      const route = part.heap.any_route(operation, rank);
      return start_steps(operation, args, steps(part, route, index, op, operand, compare));
    },
  };
}

const changing = define_operation("atomic", {
  params: ATOMIC,
  positional: ["array", "index", "rank", "op", "operand"],
  ...running("atomic", atomic_steps),
});
type Change<A> = [array: A, index: number, rank: number, op: lci.AtomicOp, operand: Value];

/** Changes an element of a rank's array atomically, and gives its old value. */
export const atomic = changing as <A extends AtomicArray>(...args: Change<A>) => A[number];
/** The builder of {@link atomic}. */
export const atomic_x = builder_of(changing) as <A extends AtomicArray>(
  ...args: Change<A>
) => lci.Builder<typeof ATOMIC, A[number]>;

const updating = running("atomic_update", update_steps);

/** As {@link atomic}, but gives nothing and does not wait for the target. `quiet` completes it. */
export const atomic_update = define_operation("atomic_update", {
  params: ATOMIC,
  positional: ["array", "index", "rank", "op", "operand"],
  run(args): void {
    updating.run(args);
  },
  start: (args): Promise<void> => updating.start(args),
});
/** The builder of {@link atomic_update}. */
export const atomic_update_x = builder_of(atomic_update);

const reading = running("atomic_fetch", atomic_steps);
const READ = { op: "or", operand: 0, compare: undefined } as const;
const fetching = define_operation("atomic_fetch", {
  params: FETCH,
  positional: ["array", "index", "rank"],
  run: (args) => reading.run({ ...args, ...READ }),
  start: (args) => reading.start({ ...args, ...READ }),
});
type Fetch<A> = [array: A, index: number, rank: number];

/** Reads an element of a rank's array atomically. */
export const atomic_fetch = fetching as <A extends AtomicArray>(...args: Fetch<A>) => A[number];
/** The builder of {@link atomic_fetch}. */
export const atomic_fetch_x = builder_of(fetching) as <A extends AtomicArray>(
  ...args: Fetch<A>
) => lci.Builder<typeof FETCH, A[number]>;

/** A put, and then an atomic on a flag of the same rank. Whoever sees the flag finds the data. */
export const put_signal = define_operation("put_signal", {
  params: SIGNALLING,
  positional: ["array", "index", "rank", "local", "flags", "flag_index", "value"],
  ...stepwise<typeof SIGNALLING, void>("put_signal", function* (args) {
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
