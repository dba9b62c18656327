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
}

/** What a builder would do if it ran now. */
export interface BuilderInfo {
  /** The plain function's name, such as `"post_send"`. */
  operation: string;
  /** Every argument by name, defaults included. They are checked only when the builder runs. */
  args: Record<string, unknown>;
}

type Values = Record<string, unknown>;
/** Where `run` may keep something until the next setter. It is `undefined` except in a builder. */
export interface Memo<T> {
  _memo?: T | null;
}

export type Run = (args: Values) => unknown;
type Wrapper = (name: string, run: Run) => Run;
interface Inner {
  name: string;
  params: Params;
}

const BUILDERS = new WeakMap<object, unknown>();
/** By `clone`, which all builders of an operation share. */
const DECLARED = new WeakMap<object, Inner>();
const rewraps: ((wrap: Wrapper) => void)[] = [];
let wrapper: Wrapper | undefined;
const RESERVED = ["call", "promise", "clone", "_args", "_suspect", "_memo", "__proto__"];

/**
 * Setters only mark a builder as suspect, and a suspect one is checked in full when it runs. So a
 * reused builder pays for the arguments that change.
 */
function verify({ name, params }: Inner, args: Values): void {
  for (const [key, { check, required }] of Object.entries(params)) {
    if ((required || args[key] !== undefined) && !check.accepts(args[key]))
      throw unacceptable(name, key, args[key], check);
  }
  args._suspect = false;
}

/**
 * Each operation gets code of its own. Setters shared between operations would see every shape of
 * argument record, and the JIT would give up on them.
 */
function source_of(name: string, params: Params, positional: readonly string[], shape: Params) {
  const names = Object.keys(params);
  const slot = (key: string) => `given_${positional.indexOf(key)}`;
  const list = positional.map(slot).join(", ");
  const initial = (key: string) => {
    if (!positional.includes(key)) return `fallback_${key}`;
    return `${slot(key)} === undefined ? fallback_${key} : ${slot(key)}`;
  };
  const refuses = (key: string, value: string) =>
    `(${params[key].required ? "" : `${value} !== undefined && `}!accepts_${key}(${value}))`;
  const wrong = positional.map((key) => refuses(key, slot(key)));
  if (names.some((key) => params[key].required && !positional.includes(key))) wrong.push("true");
  const fields = Object.keys(shape).map((key) => `${key}: ${initial(key)}`);
  const record = (memo: string) =>
    `{ _suspect: ${wrong.join(" || ") || "false"}, _memo: ${memo}, ${fields.join(", ")} }`;
  const setter = (key: string) => `
    const accepts_${key} = params.${key}.check.accepts;
    function set_${key}(value) {
      const args = this._args;
      args.${key} = value === undefined ? fallback_${key} : value;
      args._memo = null;
      if (${refuses(key, "value")}) args._suspect = true;
      return this;
    }`;
  return `"use strict";
    ${Object.keys(shape)
      .map((key) => `const fallback_${key} = shape.${key}.fallback;`)
      .join("\n")}
    ${names.map(setter).join("")}
    function promise() {
      if (this._args._suspect) verify(this._args);
      return start(this._args);
    }
    function clone() { return build({ ...this._args }); }
    function call() { return this(); }
    const methods = Object.setPrototypeOf(
      { call, promise, clone, ${names.map((key) => `${key}: set_${key}`).join(", ")} },
      Function.prototype,
    );
    function build(args) {
      const builder = () => {
        if (args._suspect) verify(args);
        return run(args);
      };
      Object.setPrototypeOf(builder, methods);
      builder._args = args;
      ${names
        .filter((key) => key === "name" || key === "length")
        .map((key) => `delete builder.${key};`)
        .join("")}
      return builder;
    }
    return [
      function ${name}(${list}) {
        const args = ${record("undefined")};
        if (args._suspect) verify(args);
        return run(args);
      },
      function ${name}_x(${list}) { return build(${record("null")}); },
      clone,
      (wrap) => { run = wrap("${name}", run); start = wrap("${name}", start); },
    ];`;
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
    Pick<Declaration<Shape, Order, Result, Promised>, "run" | "start">,
): Operation<P, Order, Result, Promised> {
  const { params, positional, run } = declaration;
  for (const word of [name, ...Object.keys(shape)]) {
    if (!/^[a-z_][a-z0-9_]*$/i.test(word) || RESERVED.includes(word)) {
      throw invalid("define_operation", `${show(word)} cannot name an operation or an argument`);
    }
  }
  const inner = { name, params };
  const start = declaration.start ?? ((args: Args<Shape>) => Promise.resolve(run(args)));
  const source = source_of(name, params, positional, shape);
  const generate = new Function("params", "shape", "run", "start", "verify", source);
  const check_all = (args: Values) => verify(inner, args);
  const [plain, builder, clone, rewrap] = generate(
    params,
    { ...shape, ...params },
    run,
    start,
    check_all,
  );
  BUILDERS.set(plain, builder);
  DECLARED.set(clone, inner);
  rewraps.push(rewrap);
  if (wrapper !== undefined) rewrap(wrapper);
  return plain;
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
  return define_shaped(name, declaration.params, declaration);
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
  const { clone, _args } = builder as { clone?: object; _args?: Values };
  const inner = clone && DECLARED.get(clone);
  if (inner === undefined || _args === undefined) return undefined;
  const entries = Object.keys(inner.params).map((key) => [key, _args[key]]);
  return { operation: inner.name, args: Object.fromEntries(entries) };
}

/** A function that makes argument records of a shape, from the `given` ones and the defaults. */
export function record_maker(shape: Params, given: string[]): unknown {
  const fields = Object.keys(shape).map((key) =>
    given.includes(key) ? key : `${key}: ${JSON.stringify(shape[key].fallback)}`,
  );
  return new Function(
    ...given,
    `return { _suspect: false, _memo: undefined, ${fields.join(", ")} };`,
  );
}

/** Wraps every operation, present and future. Until then the JIT takes each `run` for a constant. */
export function wrap_operations(wrap: Wrapper): void {
  wrapper = wrap;
  for (const rewrap of rewraps) rewrap(wrap);
}
