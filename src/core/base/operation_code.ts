// The code of an operation's plain function and builder. Each operation gets a copy of its own: shared
// setters would see every shape of argument record, and the JIT would give up on them.
//
// A builder is a closure over its state, which it gives when called with STATE. It has no property of
// its own, so a fresh one is three small allocations, and the JIT inlines its setters. The state holds the
// arguments that the fast path takes, and `rest`: the whole record of arguments, once another is set.
import { runInNewContext } from "node:vm";
import type { Param } from "./param.ts";

export type Values = Record<string, unknown>;

interface Parts {
  name: string;
  params: Record<string, Param>;
  shape: Record<string, Param>;
  positional: readonly string[];
  takes: readonly string[];
  fast: unknown;
  start_fast: unknown;
  run: unknown;
  start: unknown;
  /** Throws for a wrong argument. Setters only mark a record as `_suspect`. */
  verify(args: Values): void;
  describe(args: Values): string;
  /** Gets an argument that follows the positional ones. */
  on_extra(value: unknown): void;
}

interface Generated {
  plain: object;
  twin: object;
  clone: object;
  values_of(builder: object): Values;
  rewrap(wrap: (name: string, run: (args: Values) => unknown) => unknown): void;
}

const STATE = Symbol("state");
const CLOSURE = "(key) => (key === STATE ? state : run(state))";

/** Gives a function that makes a builder of a state. */
function builder_maker({ name, fast, params }: Parts, methods: object, run: unknown): unknown {
  // Setting a closure's prototype takes longer than a send. Closures of a realm of their own are born
  // with the right one. V8 inlines nothing across realms, so this gains only on Bun.
  if (fast !== undefined && process.versions.bun !== undefined) {
    const source = `"use strict"; [Function.prototype, (STATE, run) => (state) => ${CLOSURE}] // ${name}`;
    const [prototype, maker] = runInNewContext(source);
    delete prototype.constructor;
    Object.setPrototypeOf(Object.assign(prototype, methods), Function.prototype);
    return maker(STATE, run);
  }
  const shadowed = ["name", "length"].filter((key) => key in params);
  const source = `"use strict"; // ${name}
    return (state) => {
      const builder = ${CLOSURE};
      ${shadowed.map((key) => `delete builder.${key};`).join("")}
      return Object.setPrototypeOf(builder, methods);
    };`;
  Object.setPrototypeOf(methods, Function.prototype);
  return new Function("STATE", "run", "methods", source)(STATE, run, methods);
}

function source_of({ name, params, shape, positional, takes, start_fast }: Parts): string {
  const names = Object.keys(params);
  const each = (keys: readonly string[], text: (key: string) => string, between = "") =>
    keys.map(text).join(between);
  const given = (key: string) => (positional.includes(key) ? `given_${key}` : "undefined");
  const list = each(positional, given, ", ");
  const filled = (key: string, value: string) =>
    `${value} === undefined ? fallback_${key} : ${value}`;
  const refuses = (key: string, value: string) =>
    `(${params[key].required ? "" : `${value} !== undefined && `}!accepts_${key}(${value}))`;
  const store = (key: string, value: string) => `
    args.${key} = ${filled(key, value)};
    if (${refuses(key, value)}) args._suspect = true;`;
  /** A record with these positional arguments. Those in `later` are stored before it is used. */
  const record = (keys: readonly string[], later: readonly string[] = []) => {
    const is_missing = (key: string) => params[key].required && ![...keys, ...later].includes(key);
    const wrong = each(keys, (key) => refuses(key, given(key)), " || ") || "false";
    const field = (key: string) =>
      `${key}: ${keys.includes(key) ? filled(key, given(key)) : `fallback_${key}`}`;
    return `{ _suspect: ${names.some(is_missing) || wrong}, ${each(Object.keys(shape), field, ", ")} }`;
  };
  const setter = (key: string) =>
    takes.includes(key)
      ? `${key}(value) { this(STATE).${key} = value; return this; }`
      : `${key}(value) {
          const state = this(STATE);
          if (state.rest === null && value === fallback_${key}) return this;
          const args = state.rest ??= defaults();
          ${store(key, "value")}
          return this;
        }`;
  const taken = each(takes, (key) => `state.${key}`, ", ");
  const has_fast = takes.length > 0;
  const declared = `${list && `${list}, `}extra`;
  const check_extra = "if (extra !== undefined) on_extra(extra);";
  return `"use strict";
    let { fast, start_fast, run, start } = parts;
    const { verify, on_extra } = parts;
    ${each(Object.keys(shape), (key) => `const fallback_${key} = parts.shape.${key}.fallback;`)}
    ${each(names, (key) => `const accepts_${key} = parts.params.${key}.check.accepts;`)}
    const defaults = () => (${record([], takes)});
    const record_of = (${list}) => (${record(positional)});
    const args_of = (state) => {
      const args = state.rest ?? defaults();
      ${each(takes, (key) => store(key, `state.${key}`))}
      return args;
    };
    const checked = (args) => {
      if (args._suspect) verify(args);
      return args;
    };
    const run_state = (state) =>
      ${has_fast ? `(state.rest === null && fast(${taken})) ||` : ""}
      run(checked(args_of(state)));
    const methods = {
      call() { return this(); },
      [Symbol.for("nodejs.util.inspect.custom")]() { return parts.describe(args_of(this(STATE))); },
      promise() {
        const state = this(STATE);
        return ${start_fast ? `(state.rest === null && start_fast(${taken})) ||` : ""} start(checked(args_of(state)));
      },
      clone() {
        const state = this(STATE);
        return lazy.build({ ...state, rest: state.rest && { ...state.rest } });
      },
      ${each(names, setter, ",")}
    };
    const lazy = {};
    const open = () => (lazy.build = builder_maker(parts, methods, run_state));
    return {
      plain: function ${name}(${declared}) {
        ${check_extra}
        return ${has_fast ? `fast(${list}) ||` : ""} run(checked(record_of(${list})));
      },
      twin: function ${name}_x(${declared}) {
        ${check_extra}
        return (lazy.build ?? open())({
          rest: ${has_fast ? "null" : `record_of(${list})`},
          ${each(takes, (key) => `${key}: ${given(key)}`, ", ")}
        });
      },
      clone: methods.clone,
      values_of: (builder) => args_of(builder(STATE)),
      rewrap(wrap) {
        fast = start_fast = () => null;
        run = wrap("${name}", run);
        start = wrap("${name}", start);
      },
    };`;
}

export function generate_operation(parts: Parts): Generated {
  const generate = new Function("parts", "STATE", "builder_maker", source_of(parts));
  const generated: Generated = generate(parts, STATE, builder_maker);
  for (const form of [generated.plain, generated.twin])
    Object.defineProperty(form, "length", { value: parts.positional.length });
  return generated;
}
