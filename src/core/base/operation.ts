import type { Run, Values } from "./operation_code.ts";
import { generate_operation } from "./operation_code.ts";
import { setters_for, warn_of_options } from "./options.ts";
import { invalid, type Param, show, unacceptable } from "./param.ts";

/** The arguments of an operation, by name. */
export type Params = Record<string, Param>;

type SlotOf<P> = P extends Param<infer Slot, unknown> ? Slot : never;

/** The argument values that an operation's `run` sees. */
export type Args<P extends Params> = {
  readonly [N in keyof P]: P[N] extends Param<unknown[], infer Value> ? Value : never;
};

/** The parameter list of an operation's plain function. */
export type Positional<P extends Params, Order> = Order extends readonly [
  infer First extends keyof P,
  ...infer Rest,
]
  ? [...SlotOf<P[First]>, ...Positional<P, Rest>]
  : [];

/** An operation that has not run yet: one chainable setter per argument, and ways to run it. */
export type Builder<P extends Params, Result, Promised = Awaited<Result>> = {
  /** Runs the operation with the arguments as they are now. */
  (): Result;
  /** The same as `()`. */
  call(): Result;
  /** Runs the operation without blocking. The promise needs no manual progress. */
  promise(): Promise<Promised>;
  /** An independent copy. */
  clone(): Builder<P, Result, Promised>;
} & {
  readonly [N in keyof P]: (value: SlotOf<P[N]>[0]) => Builder<P, Result, Promised>;
};

/** A plain function that has a builder; see {@link builder_of}. */
export interface Operation<P extends Params, Order, Result, Promised> {
  (...args: Positional<P, Order>): Result;
  /** Only carries the types. */
  readonly types?: { params: P; order: Order; promised: Promised };
}

/** Everything about an operation, from which its function, builder and types follow. */
export interface Declaration<P extends Params, Order, Result, Promised> {
  /** The arguments. A doc comment on one shows on its setter. */
  params: P;
  /** Those that the plain function takes, in order. */
  positional: Order;
  /** Does the work. `args` belongs to the builder, so copy what must outlast the call. */
  run(args: Args<P>): Result;
  /** What `.promise()` does, if not simply `run`. */
  start?(args: Args<P>): Promise<Promised>;
  /** Called in place of either, before a wrong argument is thrown. */
  on_refusal?(args: Readonly<Record<string, unknown>>): void;
}

/** What a builder would do if it ran now. */
export interface BuilderInfo {
  /** The plain function's name, such as `"post_send"`. */
  operation: string;
  /** Every argument by name, defaults included. They are checked only when the builder runs. */
  args: Record<string, unknown>;
}

/**
 * A way to do the usual calls without a record of arguments. `run` gets those in `takes`, which begin
 * with the positional ones, as the caller gave them: unchecked, and `undefined` for a default. It is
 * tried only if no other argument is set, and gives null, having done nothing, to decline.
 */
export interface FastPath<P extends Params, Result> {
  takes: readonly (keyof P & string)[];
  run(...values: never[]): Result | null;
  /** The same for `.promise()`. */
  start?(...values: never[]): Promise<unknown> | null;
}

type Wrapper = (name: string, run: Run) => Run;

const BUILDERS = new WeakMap<object, unknown>();
/** By `clone`, which all builders of an operation share. */
const INSPECTORS = new WeakMap<object, (builder: object) => BuilderInfo>();
const rewraps: ((wrap: Wrapper) => void)[] = [];
let wrapper: Wrapper | undefined;
const RESERVED = ["call", "promise", "clone", "_suspect", "__proto__"];

function verify(name: string, params: Params, args: Values, on_refusal?: Run): void {
  for (const [key, { check, required }] of Object.entries(params)) {
    if ((!required && args[key] === undefined) || check.accepts(args[key])) continue;
    on_refusal?.(args);
    throw unacceptable(name, key, args[key], check, setters_for(name, params, args[key]));
  }
  args._suspect = false;
}

/** A builder as `console.log` shows it: the arguments that differ from their defaults. */
function describe(name: string, params: Params, args: Values): string {
  const given = Object.keys(params).filter((key) => args[key] !== params[key].fallback);
  return `${name}_x(${given.map((key) => `${key}: ${show(args[key], -1)}`).join(", ")})`;
}

/** As {@link define_operation}, with the record of a wider `shape`, so that one `run` serves many. */
export function define_shaped<
  Shape extends Params,
  P extends Params,
  const Order extends readonly (keyof P & string)[],
  Result,
  Promised,
>(
  name: string,
  shape: Shape,
  declaration: Pick<Declaration<P, Order, Result, Promised>, "params" | "positional"> &
    Pick<Declaration<Shape, Order, Result, Promised>, "run" | "start" | "on_refusal"> & {
      fast?: FastPath<P, Result>;
    },
): Operation<P, Order, Result, Promised> {
  const { params, positional, run, fast } = declaration;
  for (const word of [name, ...Object.keys(shape)]) {
    if (!/^[a-z_][a-z0-9_]*$/i.test(word) || RESERVED.includes(word)) {
      throw invalid("define_operation", `${show(word)} cannot name an operation or an argument`);
    }
  }
  const { plain, twin, rewrap } = generate_operation({
    name,
    params,
    shape: { ...shape, ...params },
    positional,
    takes: fast?.takes ?? [],
    fast: fast?.run,
    start_fast: fast?.start,
    run: run as Run,
    start: (declaration.start ?? ((args: Args<Shape>) => Promise.resolve(run(args)))) as Run,
    verify: (args) => verify(name, params, args, declaration.on_refusal),
    describe: (args) => describe(name, params, args),
    on_extra: (value) => warn_of_options(name, params, value),
    on_builders: (clone, values_of) =>
      INSPECTORS.set(clone, (builder) => {
        const values = values_of(builder);
        const args = Object.fromEntries(Object.keys(params).map((key) => [key, values[key]]));
        return { operation: name, args };
      }),
  });
  BUILDERS.set(plain, twin);
  rewraps.push(rewrap);
  if (wrapper !== undefined) rewrap(wrapper);
  return plain as Operation<P, Order, Result, Promised>;
}

/** Makes an operation in the library's idiom, and returns its plain function. */
export function define_operation<
  P extends Params,
  const Order extends readonly (keyof P & string)[],
  Result,
  Promised = Awaited<Result>,
>(
  name: string,
  declaration: Declaration<P, Order, Result, Promised>,
): Operation<P, Order, Result, Promised> {
  const { params, positional, run, start, on_refusal } = declaration;
  return define_shaped(name, params, { params, positional, run, start, on_refusal });
}

/** The `_x` twin of an operation made by {@link define_operation}. */
export function builder_of<P extends Params, Order, Result, Promised>(
  operation: Operation<P, Order, Result, Promised>,
): (...args: Positional<P, Order>) => Builder<P, Result, Promised> {
  const builder = BUILDERS.get(operation);
  if (builder === undefined) throw invalid("builder_of", `${show(operation)} is not an operation`);
  return builder as ReturnType<typeof builder_of<P, Order, Result, Promised>>;
}

/** Looks inside a builder. Gives `undefined` for any other value. */
export function inspect_builder(builder: unknown): BuilderInfo | undefined {
  if (typeof builder !== "function") return undefined;
  return INSPECTORS.get(Object.getPrototypeOf(builder)?.clone)?.(builder);
}

/** A function that makes argument records of a shape, from the `given` ones and the defaults. */
export function record_maker(shape: Params, given: string[]): unknown {
  const fields = Object.keys(shape).map((key) =>
    given.includes(key) ? key : `${key}: ${JSON.stringify(shape[key].fallback)}`,
  );
  return new Function(...given, `return { _suspect: false, ${fields.join(", ")} };`);
}

/** Wraps every operation, present and future. Until then the JIT takes each `run` for a constant. */
export function wrap_operations(wrap: Wrapper): void {
  wrapper = wrap;
  for (const rewrap of rewraps) rewrap(wrap);
}
