// The forms of an operation that waits: it blocks, gives a promise, ends into a completion object, or
// is a node of a graph. A layer writes only how the operation begins.
import * as lci from "../index.ts";
import { type Completions, signal_directly } from "./completions.ts";
import { has_code, limit_error } from "./errors.ts";
import { is_team } from "./turns.ts";
import { type Limits, NO_LIMITS, Waiter } from "./waiter.ts";

const { builder_of, check, invalid, LIMIT_PARAMS, make_status, param } = lci.idiom;

/** The arguments with which a layer's operation ends into a completion object, as a post does. */
export const COMPLETION_PARAMS = {
  /** Signalled when a posted operation ends. With `COMP_NULL` the call blocks. */
  comp: param.defaulted<[comp?: lci.Comp | null]>(
    {
      accepts: (value) => value === null || value instanceof lci.Comp,
      expected: "a completion object, or COMP_NULL",
    },
    null,
  ),
  /** With `false`, what would answer done answers posted and signals `comp`. */
  allow_done: param.defaulted<[allow_done?: boolean]>(check.boolean, true),
  /** Any value; it comes back in the status. */
  user_context: param.optional<[user_context?: unknown]>(check.anything),
  ...LIMIT_PARAMS,
};

export type WaitingParams = lci.idiom.Params & typeof LIMIT_PARAMS;
type CompletionArgs = lci.idiom.Args<typeof COMPLETION_PARAMS>;

/** How an operation differs from the usual. */
export interface Traits<A> {
  /** `begin` sees to `timeout` and `signal`, as the operation cannot end the moment they say. */
  handles_limits?: boolean;
  /** For the form with `comp`: what puts its signal off, and the fields of a posted or failed status. */
  posts?(args: A): [Completions, lci.idiom.StatusFields];
  /** Two such operations in a graph run one after the other, in the same order on every rank. */
  is_ordered?: boolean;
  /** For a collective: `reserve_turns` on its team. */
  reserve_turns?(args: A): (() => void) | undefined;
}

type AnyTraits = Traits<Record<string, unknown>>;

/** By an operation's `start`, and by the `clone` that all its builders share. */
const traits_by_function = new WeakMap<object, AnyTraits>();
/** Set from `start_node` until the operation takes it. */
let take_waiter: ((waiter: Waiter<unknown>) => void) | undefined;
const UNUSED_PROMISE = Promise.resolve();

/**
 * The `run` and `start` of a declaration. `begin` throws for a wrong argument, and otherwise ends
 * the waiter, or keeps it for an urgent handler to end.
 */
export function waiting<P extends WaitingParams, R>(
  operation: string,
  begin: (args: lci.idiom.Args<P>, waiter: Waiter<R>, blocks: boolean) => void,
  traits: Traits<lci.idiom.Args<P>> = {},
): { run(args: lci.idiom.Args<P>): R; start(args: lci.idiom.Args<P>): Promise<R> } {
  type Args = lci.idiom.Args<P>;
  const limits_of = (args: Args) => (traits.handles_limits ? NO_LIMITS : (args as Limits));

  function begun(args: Args, blocks: boolean, waiter = new Waiter<R>(operation)): Waiter<R> {
    const limits = limits_of(args);
    const release_turns = traits.reserve_turns?.(args);
    if (release_turns) waiter.on_end(release_turns);
    try {
      if (limits.signal?.aborted) waiter.reject(limit_error(operation, "LCI_CANCELLED"));
      else begin(args, waiter, blocks);
    } catch (error) {
      // A peer's death is no fault of the caller's, so a promise or a `comp` gets it.
      if (!blocks && has_code(error, "LCI_PEER_FAILED")) waiter.reject(error);
      else {
        release_turns?.();
        throw error;
      }
    }
    if (!blocks) waiter.limit(limits);
    return waiter;
  }

  function post(args: Args, comp: lci.Comp): lci.Status {
    const { allow_done, user_context } = args as CompletionArgs;
    const [completions, fields] = traits.posts?.(args) ?? [];
    const signal = (status?: lci.Status) =>
      completions ? completions.signal(comp, status) : signal_directly(comp, status);
    const waiter = new Waiter<R>(operation);
    let may_answer = allow_done;
    let answer: lci.Status | undefined;
    waiter.on_end(() => {
      const error = waiter.outcome as lci.LciError;
      if (waiter.has_failed) return signal(make_status({ ...fields, user_context, error }));
      if (may_answer) answer = waiter.outcome as lci.Status;
      signal(may_answer ? undefined : (waiter.outcome as lci.Status));
    });
    completions?.expect(comp);
    try {
      begun(args, false, waiter);
    } catch (error) {
      if (!waiter.is_over) signal();
      throw error;
    }
    may_answer = false;
    completions?.settle_post();
    return answer ?? make_status({ ...fields, user_context, comp, answer: "posted" });
  }

  function run(args: Args): R {
    const { comp, allow_done } = args as Partial<CompletionArgs>;
    if (comp) return post(args, comp) as R;
    if (allow_done === false)
      throw invalid(operation, "a blocking call answers done, so allow_done(false) needs a comp");
    return begun(args, true).block(limits_of(args));
  }

  function start(args: Args): Promise<R> {
    const take = take_waiter;
    take_waiter = undefined;
    const waiter = begun(args, false);
    if (take === undefined) return waiter.promise();
    take(waiter);
    return UNUSED_PROMISE as Promise<R>;
  }

  traits_by_function.set(start, traits as AnyTraits);
  return { run, start };
}

/**
 * The core's, which also lets graphs start an operation that has its `start` from `waiting`, and has
 * a collective take its turn though an argument is refused.
 */
export const define_operation: typeof lci.idiom.define_operation = (name, declaration) => {
  const traits = declaration.start && traits_by_function.get(declaration.start);
  function on_refusal({ team }: Record<string, unknown>): void {
    try {
      if (team === undefined || is_team(team)) traits?.reserve_turns?.({ team })?.();
    } catch (error) {
      // Without a runtime there is no turn to take.
      if (!has_code(error, "LCI_FREED")) throw error;
    }
  }
  const operation = lci.idiom.define_operation(name, { ...declaration, on_refusal });
  if (traits) traits_by_function.set((builder_of(operation) as () => Builder)().clone, traits);
  return operation;
};

interface Builder {
  clone(): unknown;
  promise(): unknown;
}

/** `undefined` unless it is the builder of a layer's operation that waits. */
export function traits_of(builder: Builder): AnyTraits | undefined {
  return traits_by_function.get(builder.clone);
}

/** Starts such a builder. Unlike its promise, the waiter also ends while this thread blocks. */
export function start_node(builder: Builder): Waiter<unknown> {
  let started: Waiter<unknown> | undefined;
  take_waiter = (waiter) => {
    started = waiter;
  };
  try {
    builder.promise();
  } finally {
    take_waiter = undefined;
  }
  return started as Waiter<unknown>;
}
