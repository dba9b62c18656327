// The three ways in which an operation of this layer ends: by returning, into a comp, or as a promise.

import * as lci from "../../index.ts";
import { COMPLETION_PARAMS } from "../../layer/params.ts";
import { block_until, Waiter } from "../../layer/waiting.ts";
import { is_in_handler, signal_comp } from "./thread_state.ts";

const { invalid, LIMIT_PARAMS, make_status } = lci.idiom;

export const ENDING_PARAMS = {
  ...COMPLETION_PARAMS,
  ...LIMIT_PARAMS,
};

export type CompletionArgs = lci.idiom.Args<typeof ENDING_PARAMS>;
export type End = (outcome: { error?: lci.LciError; size?: number }) => void;

/** Work that has begun, and will call its `End` once. */
export interface Pending {
  /** Nobody waits for it any longer. */
  give_up(): void;
  awaits_promise(): boolean;
}

/** Begins work that ends into `comp`, and answers as a post does. */
export function posting(args: CompletionArgs, begin: (end: End) => void): lci.Status {
  const { comp, user_context, allow_done } = args;
  let may_answer = allow_done;
  let answer: lci.Status | undefined;
  begin((outcome) => {
    const status = make_status({ ...outcome, user_context });
    if (may_answer && !status.is_error()) answer = status;
    else signal_comp(comp as lci.Comp, status);
  });
  may_answer = false;
  return answer ?? make_status({ answer: "posted", user_context });
}

/** The `run` and `start` of an operation that handlers carry out. `begin` sees to the limits. */
export function completing<A extends CompletionArgs>(
  name: string,
  begin: (args: A, end: End, blocks: boolean) => Pending,
): { run(args: A): lci.Status; start(args: A): Promise<lci.Status> } {
  function begun(args: A, blocks: boolean): [Waiter<lci.Status>, Pending] {
    const waiter = new Waiter<lci.Status>(name);
    const { user_context } = args;
    const end: End = ({ error }) =>
      error ? waiter.reject(error) : waiter.resolve(make_status({ user_context }));
    const pending = begin(args, end, blocks);
    waiter.on_give_up = () => pending.give_up();
    return [waiter, pending];
  }

  function block(args: A): lci.Status {
    if (!args.allow_done)
      throw invalid(name, "a blocking call answers done, so allow_done(false) needs a comp");
    if (is_in_handler())
      throw invalid(name, "it cannot block in a handler or a callback; use .comp() or .promise()");
    const [waiter, pending] = begun(args, true);
    const no_limits = { timeout: undefined, signal: undefined };
    try {
      block_until(name, no_limits, () => waiter.is_over || pending.awaits_promise());
      // The sender of the last message may still be owed its acknowledgement.
      lci.progress();
    } catch (error) {
      waiter.give_up(error);
      throw error;
    }
    if (!waiter.is_over) {
      const problem = "an operation gave a promise, which cannot settle while this call blocks";
      waiter.give_up(invalid(name, `${problem}; use .promise(), or offload`));
    }
    return waiter.block(no_limits);
  }

  return {
    run: (args) =>
      args.comp === null ? block(args) : posting(args, (end) => begin(args, end, false)),
    start: (args) => begun(args, false)[0].promise({ timeout: undefined, signal: undefined }),
  };
}
