// Sends tokens to where they run, and turns faults into errors that name their nodes.
import * as lci from "../../index.ts";
import { on_finalised, per_runtime } from "../../layer/state.ts";
import { BoundGraph, type Failure, type Into, type Token } from "../define/model.ts";
import { call_for } from "../define/tokens.ts";
import { Executor, type Runner, type StreamId } from "./executor.ts";
import { cancelled, type Fault } from "./machine.ts";
import { compile, type Plan } from "./plan.ts";
import { library_error } from "./thread_state.ts";

export const OFFLOAD_PARAMS = {
  /** Runs it in a thread of the library's, where it goes on while this thread computes. */
  offload: lci.idiom.param.defaulted<[offload?: boolean]>(lci.idiom.check.boolean, false),
};

export const executor_here = per_runtime(() => {
  const executor = new Executor();
  on_finalised(() => executor.cancel_all(cancelled("the runtime was finalised first")));
  return executor;
});

/** By the error that a run ended with. */
export const failures = new WeakMap<object, Failure>();
let last_id = 0;

function failure_of(caller: string, plan: Plan, { node: id, args, cause }: Fault): Failure {
  const { node, deferred, kind } = plan.origins[id] ?? {};
  const graph = node?._graph_name ? ` of the graph "${node._graph_name}"` : "";
  const error = library_error(node ? `"${node.name}"${graph} failed` : "", cause, caller);
  const operation = deferred?.operation ?? kind;
  const failure = { error, node, operation, args: { ...deferred?.args, ...args } };
  failures.set(error, failure);
  return failure;
}

export interface Submission {
  token: Token;
  into: Into | undefined;
  timeout: number | undefined;
  signal: AbortSignal | undefined;
}

/** Gives the job's id. Whatever is refused throws before anything has started. */
export function submit(
  caller: string,
  runner: Runner<Plan>,
  stream: StreamId | undefined,
  { token, into, timeout, signal }: Submission,
  on_end: (failure: Failure | undefined) => void,
): number {
  const call = call_for(caller, token, into);
  const bound = token instanceof BoundGraph ? token : undefined;
  const plan = bound?._plan ?? compile(caller, call, bound !== undefined);
  if (bound) bound._plan = plan;
  const id = ++last_id;
  const is_cancellable = timeout !== undefined || signal !== undefined;
  const spec = { id, stream, timeout, is_cancellable, is_cancelled: signal?.aborted === true };
  const stop_listening = signal && lci.idiom.arm({ signal }, () => runner.cancel(id));
  try {
    runner.submit(spec, plan, plan.variables, (fault) => {
      stop_listening?.();
      const failure = fault === null ? undefined : failure_of(caller, plan, fault);
      if (bound && failure?.node) bound._failure ??= failure;
      on_end(failure);
    });
  } catch (error) {
    stop_listening?.();
    throw error instanceof lci.LciError ? library_error("", error, caller) : error;
  }
  return id;
}
