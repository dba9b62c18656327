import { check, param } from "./param.ts";

/** The arguments of everything that can wait. */
export const LIMIT_PARAMS = {
  /** Milliseconds until it fails with `LCI_TIMEOUT`. Time-outs are noticed during progress. */
  timeout: param.optional<[timeout?: number]>({
    accepts: (value) => typeof value === "number" && value >= 0,
    expected: "a number of milliseconds, 0 or more",
  }),
  /** Aborting this makes it fail with `LCI_CANCELLED`. */
  signal: param.optional<[signal?: AbortSignal]>(check.instance(AbortSignal, "an AbortSignal")),
};
