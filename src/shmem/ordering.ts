// Ordering and completing what this thread has posted, and waiting for what others have.
import * as lci from "../index.ts";
import { error_in, has_code } from "../layer/errors.ts";
import { define_operation } from "../layer/operation.ts";
import type { Steps } from "../layer/steps.ts";
import { ELEMENT, type Heap, heap_here, type Part, part_of, shmem_steps } from "./heap.ts";

const { builder_of, check, LIMIT_PARAMS, param } = lci.idiom;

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

export const value_check: lci.idiom.Check = {
  accepts: (value) => typeof value === "number" || typeof value === "bigint",
  expected: "a number or a bigint",
};

const barrier_word = new Int32Array(new SharedArrayBuffer(4));

/** Keeps this thread's loads and stores on either side of it apart. */
function memory_barrier(): void {
  Atomics.add(barrier_word, 0, 1);
}

export function* quiet_steps(operation: string, heap: Heap): Steps<void> {
  memory_barrier();
  // Those that were used before stay listed meanwhile, so that a second `quiet` waits for them too.
  for (const route of [...heap.used]) {
    const { uses } = route;
    try {
      if (route.error !== undefined) throw error_in(operation, route.error);
      yield lci.flush_x(route.rank);
    } catch (error) {
      // A dead rank is reported once, so that the others can go on.
      if (has_code(error, "LCI_PEER_FAILED")) {
        heap.settle(route);
        heap.late_error = undefined;
      }
      throw error;
    }
    if (route.uses === uses) heap.settle(route);
  }
  const { late_error } = heap;
  heap.late_error = undefined;
  if (late_error !== undefined) throw error_in(operation, late_error);
}

/** Makes this thread's puts and atomics so far take effect, rank by rank, before its later ones. */
export const fence = define_operation("fence", {
  params: {},
  positional: [],
  run(): void {
    memory_barrier();
    for (const { rank } of heap_here("fence").used) lci.fence(rank);
  },
});
/** The builder of {@link fence}. */
export const fence_x = builder_of(fence);

/** Waits until all of this thread's puts, gets and atomics have taken effect. */
export const quiet = define_operation("quiet", {
  params: LIMIT_PARAMS,
  positional: [],
  ...shmem_steps<typeof LIMIT_PARAMS, void>("quiet", () =>
    quiet_steps("quiet", heap_here("quiet")),
  ),
});
/** The builder of {@link quiet}. */
export const quiet_x = builder_of(quiet);

const TESTING = {
  ...ELEMENT,
  /** How the element, on the left, is compared with the value. */
  comparison: param.required<[comparison: Comparison]>(check.one_of(...Object.keys(COMPARISONS))),
  /** What it is compared with. */
  value: param.required<[value: Value]>(value_check),
  /** The rank whose death is an error, if not that of any. */
  from: param.optional<[from?: number]>(check.integer(0, 2 ** 31 - 1)),
};
const WAITING = { ...TESTING, ...LIMIT_PARAMS };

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

/** A function that gives the element once it compares as wanted, and throws if it never can. */
function watcher(operation: string, args: lci.idiom.Args<typeof TESTING>): () => Value | undefined {
  const { array, index, from } = args;
  const compare = COMPARISONS[args.comparison];
  const { heap } = part_of(operation, array);
  const value = comparand(part_of(operation, array), args.value);
  part_of(operation, array).check_range(operation, index, 1, heap.me);
  if (from !== undefined && from >= heap.routes.length) heap.route(operation, from);
  return () => {
    const seen = load(part_of(operation, array), array, index);
    if (compare(seen, value)) return seen;
    const death = from === undefined ? heap.first_death : heap.routes[from].error;
    if (death !== undefined) throw error_in(operation, death);
    return undefined;
  };
}

const waiting = define_operation("wait_until", {
  params: WAITING,
  positional: ["array", "index", "comparison", "value"],
  ...shmem_steps<typeof WAITING, Value>("wait_until", function* (args) {
    const look = watcher("wait_until", args);
    let seen: Value | undefined;
    const part = part_of("wait_until", args.array);
    const { heap } = part;
    if (args.comparison === "==" && !can_equal(part, args.value))
      throw lci.idiom.invalid(
        "wait_until",
        `no element of a ${part.type.name} can equal ${args.value}`,
      );
    const is_over = () => {
      seen = look();
      return seen !== undefined;
    };
    yield { is_over, rank: args.from, peers: () => heap.peers(args.from) };
    return seen as Value;
  }),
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
  run(args): boolean {
    const look = watcher("test", args);
    lci.progress();
    return look() !== undefined;
  },
});
/** The builder of {@link test}. */
export const test_x = builder_of(test);
