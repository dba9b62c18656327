// Running tokens, and looking at what went wrong.
import * as lci from "../index.ts";
import { COMPLETION_PARAMS } from "../layer/operation.ts";
import { BoundGraph, type Failure } from "./define/model.ts";
import { TOKEN_PARAMS } from "./define/tokens.ts";
import { offloader_here } from "./offload/offloader.ts";
import { completing, ender } from "./run/completion.ts";
import { executor_here, failures, OFFLOAD_PARAMS, submit } from "./run/jobs.ts";
import { OperationStream } from "./streams.ts";

const { builder_of, define_operation, param } = lci.idiom;

const EXECUTING = { ...TOKEN_PARAMS, ...OFFLOAD_PARAMS, ...COMPLETION_PARAMS };

/**
 * Runs a graph or one deferred operation. Its buffers and application variables are the library's
 * until it ends. `signal` and `timeout` cancel it.
 */
export const execute = define_operation("execute", {
  params: EXECUTING,
  positional: ["token", "comp"],
  ...completing<typeof EXECUTING>("execute", (args, waiter) => {
    const runner = args.offload ? offloader_here("execute") : executor_here();
    const end = ender(waiter, args.user_context);
    const id = submit("execute", runner, undefined, args, (failure) => end(failure?.error));
    waiter.on_give_up = () => runner.cancel(id);
    return () => runner.awaits_promise(id);
  }),
});

/** What failed in a bound graph, in a stream, or in the run that gave an error; else `undefined`. */
export const get_failure = define_operation("get_failure", {
  params: {
    /** A bound graph, a stream, or an error. */
    subject: param.required<[subject: BoundGraph | OperationStream | Error]>({
      accepts: (value) =>
        [BoundGraph, OperationStream, Error].some((type) => value instanceof type),
      expected: "a graph from graph_bind, a stream, or an error",
    }),
  },
  positional: ["subject"],
  run: ({ subject }): Failure | undefined =>
    subject instanceof Error ? failures.get(subject) : subject._failure,
});

/** The builder of {@link execute}. */
export const execute_x = builder_of(execute);
/** The builder of {@link get_failure}. */
export const get_failure_x = builder_of(get_failure);
