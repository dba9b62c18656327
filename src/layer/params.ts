import * as lci from "../index.ts";

const { check, param } = lci.idiom;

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
};
