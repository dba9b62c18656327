// The code of an operation's plain function and builder. Each operation gets a copy of its own: shared
// setters would see every shape of argument record, and the JIT would give up on them.
//
// A builder is a closure over its state, which it gives when called with STATE. It has no property of
// its own, so a fresh one is three small allocations, and the JIT inlines its setters. The state holds the
// arguments that the fast path takes, and `rest`: the whole record of arguments, once another is set.
//
// A program uses few of the operations, so only their entries are made at import, and the body on first use.
import { runInNewContext } from "node:vm";
import type { Param } from "./param.ts";

export type Values = Record<string, unknown>;

export type Run = (args: Values) => unknown;

interface Parts {
  name: string;
  params: Record<string, Param>;
  shape: Record<string, Param>;
  positional: readonly string[];
  takes: readonly string[];
  fast: unknown;
  start_fast: unknown;
  run: Run;
  start: Run;
  /** Throws for a wrong argument. Setters only mark a record as `_suspect`. */
  verify(args: Values): void;
  describe(args: Values): string;
  /** Gets an argument that follows the positional ones. */
  on_extra(value: unknown): void;
  /** Called before the first builder is made, with the method that all of them share. */
  on_builders(clone: object, values_of: Body["values_of"]): void;
}

interface Entries {
  plain: object;
  twin: object;
  /** Reads `fast` from the parts again. */
  refresh(): void;
}

interface Body {
  /** The general path of the plain function, and the twin of an operation without a fast path. */
  call: object;
  build_whole: object;
  run_state: object;
  methods: { clone: object };
  values_of(builder: object): Values;
  refresh(): void;
}

interface Generated extends Omit<Entries, "refresh"> {
  rewrap(wrap: (name: string, run: Run) => Run): void;
}

const STATE = Symbol("state");
const CLOSURE = "(key) => (key === STATE ? state : run(state))";

/** Gives a function that makes a builder of a state. */
function builder_maker({ name, takes, params }: Parts, methods: object, run: unknown): unknown {
  // Setting a closure's prototype takes longer than a send. Closures of a realm of their own are born
  // with the right one. V8 inlines nothing across realms, so this gains only on Bun.
  if (takes.length > 0 && process.versions.bun !== undefined) {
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

function each(keys: readonly string[], text: (key: string) => string, between = ""): string {
  return keys.map(text).join(between);
}

const given = (key: string) => `given_${key}`;

function entries_source({ name, positional, takes }: Parts): string {
  const list = each(positional, given, ", ");
  const declared = `${list && `${list}, `}extra`;
  const check_extra = "if (extra !== undefined) parts.on_extra(extra);";
  const field = (key: string) => `${key}: ${positional.includes(key) ? given(key) : "undefined"}`;
  const has_fast = takes.length > 0;
  const build = has_fast
    ? `(lazy.build ?? open_builders().build)({ rest: null, ${each(takes, field, ", ")} })`
    : `(lazy.build_whole ?? open_builders().build_whole)(${list})`;
  return `"use strict";
    let { fast } = parts;
    return {
      plain: function ${name}(${declared}) {
        ${check_extra}
        return ${has_fast ? `fast(${list}) ||` : ""} (lazy.call ?? open().call)(${list});
      },
      twin: function ${name}_x(${declared}) {
        ${check_extra}
        return ${build};
      },
      refresh() { ({ fast } = parts); },
    };`;
}

function body_source({ params, shape, positional, takes, start_fast }: Parts): string {
  const names = Object.keys(params);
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
  return `"use strict";
    let { fast, start_fast, run, start } = parts;
    const { verify } = parts;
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
      ${takes.length > 0 ? `(state.rest === null && fast(${taken})) ||` : ""}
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
    return {
      call: (${list}) => run(checked(record_of(${list}))),
      build_whole: (${list}) => lazy.build({ rest: record_of(${list}) }),
      run_state,
      methods,
      values_of: (builder) => args_of(builder(STATE)),
      refresh() { ({ fast, start_fast, run, start } = parts); },
    };`;
}

export function generate_operation(parts: Parts): Generated {
  const lazy: { call?: object; build?: unknown; build_whole?: object } = {};
  let body: Body | undefined;
  function open() {
    body = new Function("parts", "STATE", "lazy", body_source(parts))(parts, STATE, lazy) as Body;
    lazy.call = body.call;
    return lazy;
  }
  function open_builders() {
    if (body === undefined) open();
    const { methods, values_of, run_state, build_whole } = body as Body;
    parts.on_builders(methods.clone, values_of);
    return Object.assign(lazy, { build: builder_maker(parts, methods, run_state), build_whole });
  }
  const generate = new Function("parts", "lazy", "open", "open_builders", entries_source(parts));
  const { plain, twin, refresh }: Entries = generate(parts, lazy, open, open_builders);
  for (const form of [plain, twin])
    Object.defineProperty(form, "length", { value: parts.positional.length });
  return {
    plain,
    twin,
    rewrap(wrap) {
      parts.fast = parts.start_fast = () => null;
      parts.run = wrap(parts.name, parts.run);
      parts.start = wrap(parts.name, parts.start);
      refresh();
      body?.refresh();
    },
  };
}
