// The user's own code as a deferred operation.
import * as lci from "../../index.ts";
import { execute, execute_x } from "../execute.ts";
import { type Callback, type CallbackName, callback_check } from "../run/callbacks.ts";

const { builder_of, check, define_operation, param } = lci.idiom;

const CALLING = {
  /** The function, or for offloading its module and export. */
  fn: param.required<[fn: Callback | CallbackName]>(callback_check),
  /** Its second argument. Variables in it, within arrays and plain objects too, arrive as values. */
  state: param.optional<[state?: unknown]>(check.anything),
};

type Calling<State> = [fn: Callback<State> | CallbackName, state?: State];

const calling = define_operation("callback", {
  params: CALLING,
  positional: ["fn", "state"],
  run: ({ fn, state }): lci.Status => execute(callback_x(fn, state as never)),
  start: ({ fn, state }): Promise<lci.Status> =>
    execute_x(callback_x(fn, state as never)).promise(),
});

/** Calls a function as a graph of one node. It is of use mainly as a token: see {@link callback_x}. */
export const callback = calling as <State>(...args: Calling<State>) => lci.Status;
/** A token that calls a function during progress, as a handler is called. `into` takes its result. */
export const callback_x = builder_of(calling) as <State>(
  ...args: Calling<State>
) => lci.Builder<typeof CALLING, lci.Status>;
