// Waiting for what others write into this rank's arrays: one element, or any, all or some of them.
import * as lci from "../index.ts";
import { check_rank, error_in } from "../layer/errors.ts";
import { define_operation } from "../layer/operation.ts";
import type { Steps } from "../layer/steps.ts";
import { ELEMENT, type Part, part_of, shmem_steps, value_check } from "./heap.ts";
import { memory_barrier } from "./ordering.ts";

const { builder_of, check, invalid, LIMIT_PARAMS, param } = lci.idiom;

type Value = number | bigint;

/** How `wait_until` compares the element, on the left, with its value. */
export type Comparison = keyof typeof COMPARISONS;

// By order alone, which also holds between a number and a bigint.
const COMPARISONS = {
  "==": (a: Value, b: Value) => a >= b && a <= b,
  "!=": (a: Value, b: Value) => !(a >= b && a <= b),
  "<": (a: Value, b: Value) => a < b,
  "<=": (a: Value, b: Value) => a <= b,
  ">": (a: Value, b: Value) => a > b,
  ">=": (a: Value, b: Value) => a >= b,
};

const CONDITION = {
  /** How the element, on the left, is compared with the value. */
  comparison: param.required<[comparison: Comparison]>(check.one_of(...Object.keys(COMPARISONS))),
  /** The rank whose death is an error, if not that of any. */
  from: param.optional<[from?: number]>(check.integer(0, 2 ** 31 - 1)),
};
const TESTING = {
  ...ELEMENT,
  ...CONDITION,
  /** What it is compared with. */
  value: param.required<[value: Value]>(value_check),
};
const TESTING_MANY = {
  array: ELEMENT.array,
  ...CONDITION,
  /** What every element is compared with, or an array with a value for each. */
  value: param.required<[value: Value | ArrayLike<Value>]>({
    accepts: (value) =>
      value_check.accepts(value) ||
      (is_list(value) && Array.from(value).every(value_check.accepts)),
    expected: "a number, a bigint, or an array of them",
  }),
  /** An array as long. Where it is not zero, the element is left out. */
  skip: param.optional<[skip?: ArrayLike<Value | boolean>]>({
    accepts: is_list,
    expected: "an array",
  }),
};
const WAITING = { ...TESTING, ...LIMIT_PARAMS };
const WAITING_MANY = { ...TESTING_MANY, ...LIMIT_PARAMS };

type Condition = lci.idiom.Args<typeof CONDITION> & { array: lci.NumericArray };

function is_list(value: unknown): value is ArrayLike<unknown> {
  return Array.isArray(value) || ELEMENT.array.check.accepts(value);
}

function load({ is_atomic }: Part, array: lci.NumericArray, index: number): Value {
  if (is_atomic) return Atomics.load(array as Int32Array, index);
  const value = array[index];
  memory_barrier();
  return value;
}

/** The value as an element would hold it. */
function stored(part: Part, value: Value): Value {
  const element = new part.type(1);
  element[0] = part.is_big ? BigInt(value) : Number(value);
  return element[0];
}

/** Floats are rounded as a put rounds them, so that 0.1 is found in a `Float32Array`. */
function comparand(part: Part, value: Value): Value {
  return !part.is_atomic && part.type.name.startsWith("Float") ? stored(part, value) : value;
}

function can_equal(part: Part, value: Value): boolean {
  if (part.is_atomic && value >= 0 && value < 2 ** 31 && Number.isInteger(value)) return true;
  if (part.is_big && typeof value === "number" && !Number.isInteger(value)) return false;
  return COMPARISONS["=="](stored(part, value), comparand(part, value));
}

/** A function that gives an element if it compares as wanted. */
function comparer(
  operation: string,
  args: Condition,
  index: number,
  given: Value,
  waits: boolean,
): () => Value | undefined {
  const { array, comparison } = args;
  const part = part_of(operation, array);
  part.check_range(operation, index, 1, part.heap.me);
  if (waits && comparison === "==" && !can_equal(part, given))
    throw invalid(operation, `no element of a ${part.type.name} can equal ${given}`);
  const [compare, value] = [COMPARISONS[comparison], comparand(part, given)];
  return () => {
    const seen = load(part, array, index);
    return compare(seen, value) ? seen : undefined;
  };
}

/** As `look`, but it throws if that has found nothing and a rank has died, or the array is freed. */
function guarded<R>(
  operation: string,
  { array, from }: Condition,
  look: () => R | undefined,
): () => R | undefined {
  const { heap } = part_of(operation, array);
  check_rank(operation, from ?? 0, heap.routes.length);
  return () => {
    part_of(operation, array);
    const found = look();
    const death = from === undefined ? heap.first_death : heap.routes[from].error;
    if (found === undefined && death !== undefined) throw error_in(operation, death);
    return found;
  };
}

function* wait_for<R>(operation: string, args: Condition, look: () => R | undefined): Steps<R> {
  const { heap } = part_of(operation, args.array);
  const find = guarded(operation, args, look);
  let found: R | undefined;
  const is_over = () => {
    found ??= find();
    return found !== undefined;
  };
  yield { is_over, rank: args.from, peers: () => heap.peers(args.from) };
  return found as R;
}

function look_once<R>(
  operation: string,
  args: Condition,
  look: () => R | undefined,
): R | undefined {
  const find = guarded(operation, args, look);
  lci.progress();
  return find();
}

const waiting = define_operation("wait_until", {
  params: WAITING,
  positional: ["array", "index", "comparison", "value"],
  ...shmem_steps<typeof WAITING, Value>("wait_until", (args) =>
    wait_for("wait_until", args, comparer("wait_until", args, args.index, args.value, true)),
  ),
});
type Watched<A> = [array: A, index: number, comparison: Comparison, value: Value];

/** Progresses until an element of this rank's array compares as wanted, and gives the element. */
export const wait_until = waiting as <A extends lci.NumericArray>(...args: Watched<A>) => A[number];
/** The builder of {@link wait_until}. */
export const wait_until_x = builder_of(waiting) as <A extends lci.NumericArray>(
  ...args: Watched<A>
) => lci.Builder<typeof WAITING, A[number]>;

/** Progresses once, and says whether {@link wait_until} would return at once. */
export const test = define_operation("test", {
  params: TESTING,
  positional: ["array", "index", "comparison", "value"],
  run: (args): boolean =>
    look_once("test", args, comparer("test", args, args.index, args.value, false)) !== undefined,
});
/** The builder of {@link test}. */
export const test_x = builder_of(test);

/** From the indexes that compare as wanted, and the number looked at: the result, if the wait is over. */
type Judge<R> = (found: number[], count: number, part: Part) => R | undefined;

function searcher<R>(
  operation: string,
  args: lci.idiom.Args<typeof TESTING_MANY>,
  judge: Judge<R>,
  waits: boolean,
): () => R | undefined {
  const { array, value, skip } = args;
  const part = part_of(operation, array);
  for (const list of [value, skip])
    if (typeof list === "object" && list.length !== array.length)
      throw invalid(
        operation,
        `value and skip need the array's ${array.length} elements, not ${list.length}`,
      );
  const indexes = [...array.keys()].filter((index) => !skip?.[index]);
  const looks = indexes.map((index) =>
    comparer(operation, args, index, typeof value === "object" ? value[index] : value, waits),
  );
  return () =>
    judge(
      indexes.filter((_, at) => looks[at]() !== undefined),
      indexes.length,
      part,
    );
}

const last_given = new WeakMap<Part, number>();

const all: Judge<true> = (found, count) => found.length === count || undefined;
const some: Judge<number[]> = (found, count) =>
  found.length > 0 || count === 0 ? found : undefined;
/** It goes round, so that an element that always holds does not hide the others. */
const any: Judge<number> = (found, count, part) => {
  if (found.length === 0) return count === 0 ? -1 : undefined;
  const index = found.find((each) => each > (last_given.get(part) ?? -1)) ?? found[0];
  last_given.set(part, index);
  return index;
};

function define_wait<R>(operation: string, judge: Judge<R>) {
  return define_operation(operation, {
    params: WAITING_MANY,
    positional: ["array", "comparison", "value"],
    ...shmem_steps<typeof WAITING_MANY, R>(operation, (args) =>
      wait_for(operation, args, searcher(operation, args, judge, true)),
    ),
  });
}

function define_test<R>(operation: string, judge: Judge<R>, otherwise: () => R) {
  return define_operation(operation, {
    params: TESTING_MANY,
    positional: ["array", "comparison", "value"],
    run: (args): R =>
      look_once(operation, args, searcher(operation, args, judge, false)) ?? otherwise(),
  });
}

/** Progresses until every element compares as wanted. */
export const wait_until_all = define_wait("wait_until_all", all);
/** Progresses until one does, and gives its index; -1 if all are skipped. Repeated calls take turns. */
export const wait_until_any = define_wait("wait_until_any", any);
/** Progresses until at least one does, and gives the indexes of all that do. */
export const wait_until_some = define_wait("wait_until_some", some);
/** Progresses once, and says whether every element compares as wanted. */
export const test_all = define_test<boolean>("test_all", all, () => false);
/** Progresses once, and gives the index of one that does, or -1. */
export const test_any = define_test("test_any", any, () => -1);
/** Progresses once, and gives the indexes of all that do. */
export const test_some = define_test("test_some", some, () => []);

/** The builder of {@link wait_until_all}. */
export const wait_until_all_x = builder_of(wait_until_all);
/** The builder of {@link wait_until_any}. */
export const wait_until_any_x = builder_of(wait_until_any);
/** The builder of {@link wait_until_some}. */
export const wait_until_some_x = builder_of(wait_until_some);
/** The builder of {@link test_all}. */
export const test_all_x = builder_of(test_all);
/** The builder of {@link test_any}. */
export const test_any_x = builder_of(test_any);
/** The builder of {@link test_some}. */
export const test_some_x = builder_of(test_some);
