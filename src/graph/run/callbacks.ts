// Finds and calls the user's callbacks.
import { createRequire } from "node:module";
import { isAbsolute } from "node:path";
import { fileURLToPath } from "node:url";
import * as lci from "../../index.ts";
import type { AnyBuilder } from "../define/model.ts";
import { show, type ValueOf, Variable, type VariableType } from "../variable.ts";
import type { Scope } from "./steps.ts";
import { NodeHandler, thread_state } from "./thread_state.ts";

const { inspect_builder, invalid } = lci.idiom;

/** What a callback sees of the graph that it runs in. */
export interface CallbackContext {
  /** A variable of its graph or of one around it, given as such or by name. */
  get<T extends VariableType = "value">(variable: Variable<T> | string): ValueOf<T>;
  /** Sets such a variable. No dependency is inferred from this, as it is from `into`. */
  set<T extends VariableType = "value">(variable: Variable<T> | string, value: ValueOf<T>): void;
  /** For one post of the callback's own. Return the post's answer, and the node ends with the post. */
  readonly comp: lci.Comp;
  /** The device for such a post: in an offload thread, its owner's default device. */
  readonly device: lci.Device;
  /** Aborted when the run is cancelled or times out, if it was given a `signal` or a `timeout`. */
  readonly signal: AbortSignal | undefined;
}

/** Returns a result, a promise of one, or the answer of a post; after retry it is called again. */
export type Callback<State = never> = (context: CallbackContext, state: State) => unknown;

/** Names a callback so that another thread can load it. */
export interface CallbackName {
  /** A URL, such as `new URL("./steps.ts", import.meta.url)`, or an absolute path. */
  readonly module: string | URL;
  /** The name of the exported function. */
  readonly export: string;
}

export const callback_check: lci.idiom.Check = {
  accepts(value) {
    const { module, export: name } = (value ?? {}) as Partial<CallbackName>;
    const is_located =
      (module instanceof URL || typeof module === "string") &&
      (String(module).startsWith("file:") || isAbsolute(String(module)));
    return typeof value === "function" || (is_located && typeof name === "string");
  },
  expected: "a function, or { module, export } with a file URL or an absolute path",
};

export class Context implements CallbackContext {
  /** Made when the callback first asks for it. */
  given_comp: lci.Comp | undefined = undefined;
  readonly #scope: Scope;
  readonly #on_signal: (status: lci.Status) => void;

  constructor(scope: Scope, on_signal: (status: lci.Status) => void) {
    this.#scope = scope;
    this.#on_signal = on_signal;
  }

  get comp(): lci.Comp {
    this.given_comp ??= new NodeHandler(this.#on_signal);
    return this.given_comp;
  }

  get device(): lci.Device {
    return thread_state().device ?? lci.get_default_device();
  }

  get signal(): AbortSignal | undefined {
    return this.#scope.machine.signal;
  }

  get<T extends VariableType>(variable: Variable<T> | string): ValueOf<T> {
    return this.#find("get", variable).value as ValueOf<T>;
  }

  set<T extends VariableType>(variable: Variable<T> | string, value: ValueOf<T>): void {
    this.#find("set", variable)._set("set", value);
  }

  #find(operation: string, wanted: Variable | string): Variable {
    const { cells, program } = this.#scope.machine;
    if (wanted instanceof Variable && wanted.scope === "application") return wanted;
    const key = wanted instanceof Variable ? wanted._id : wanted;
    for (let scope: Scope | undefined = this.#scope; scope; scope = scope.owner?.scope) {
      const found = scope.block.names.find(([name, id]) => name === key || id === key);
      if (found !== undefined) return cells[found[2]];
    }
    const slot = program.borrowed.find((at) => cells[at].name === key);
    if (slot !== undefined) return cells[slot];
    const name = wanted instanceof Variable ? wanted.name : wanted;
    throw invalid(operation, `the callback's graph has no variable ${show(name)}`);
  }
}

type Exports = Record<string, unknown>;

const modules = new Map<string, Exports>();

/** At once where Bun or Node can, so that a blocking run can use it. */
function load(module: string): Exports | Promise<Exports> {
  const keep = (exports: Exports) => {
    modules.set(module, exports);
    return exports;
  };
  try {
    const path = module.startsWith("file:") ? fileURLToPath(module) : module;
    return modules.get(module) ?? keep(createRequire(path)(path));
  } catch (error) {
    const { code = "", message } = error as NodeJS.ErrnoException;
    // Node's `require` passes by the hooks that load TypeScript.
    const needs_hooks =
      !process.versions.bun && (error instanceof SyntaxError || code.startsWith("ERR_"));
    if (!needs_hooks && !/async module/i.test(message)) throw error;
    return import(module).then(keep);
  }
}

export function invoke(builder: AnyBuilder, context: Context): unknown {
  const { fn, state } = (inspect_builder(builder) as lci.idiom.BuilderInfo).args;
  if (!callback_check.accepts(fn))
    throw invalid("callback", `fn is ${show(fn)}; it must be ${callback_check.expected}`);
  if (typeof fn === "function") return fn(context, state);
  const { module, export: name } = fn as CallbackName;
  function call(exports: Exports): unknown {
    const found = exports[name];
    if (typeof found === "function") return found(context, state);
    throw invalid("callback", `${module} exports no function "${name}"`);
  }
  const loaded = load(String(module));
  return loaded instanceof Promise ? loaded.then(call) : call(loaded);
}
