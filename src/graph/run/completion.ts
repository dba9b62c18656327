// Waiting for runs, which handlers carry out.
import * as lci from "../../index.ts";
import { type COMPLETION_PARAMS, waiting } from "../../layer/operation.ts";
import { block_until, NO_LIMITS, type Waiter } from "../../layer/waiter.ts";

const { invalid, is_in_handler } = lci.idiom;

/**
 * As `waiting`, except that the blocking form refuses to wait for what cannot happen while it does.
 * `begin` gives a function that says whether the run needs the event loop.
 */
export function completing<P extends typeof COMPLETION_PARAMS>(
  name: string,
  begin: (args: lci.idiom.Args<P>, waiter: Waiter<lci.Status>, blocks: boolean) => () => boolean,
) {
  function begin_or_block(
    args: lci.idiom.Args<P>,
    waiter: Waiter<lci.Status>,
    blocks: boolean,
  ): void {
    if (blocks && is_in_handler())
      throw invalid(name, "it cannot block in a handler or a callback; use .comp() or .promise()");
    const awaits_promise = begin(args, waiter, blocks);
    if (!blocks) return;
    try {
      block_until(name, NO_LIMITS, () => waiter.is_over || awaits_promise());
      // The sender of the last message may still be owed its acknowledgement.
      lci.progress();
    } catch (error) {
      waiter.give_up(error);
      throw error;
    }
    const problem = "an operation gave a promise, which cannot settle while this call blocks";
    if (!waiter.is_over) waiter.give_up(invalid(name, `${problem}; use .promise(), or offload`));
  }
  return waiting<P, lci.Status>(name, begin_or_block, { handles_limits: true });
}

/** Gives the function that ends a wait for a run, with that run's error if it has one. */
export function ender(waiter: Waiter<lci.Status>, user_context: unknown) {
  return (error?: lci.LciError) =>
    error ? waiter.reject(error) : waiter.resolve(lci.idiom.make_status({ user_context }));
}
