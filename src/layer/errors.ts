import { LciError } from "../index.ts";

/** An error of an inner operation, as an error of the one that the user called. */
export function error_in(operation: string, error: LciError): LciError {
  const message = error.message.replace(/^\w+(?=:| with rank)/, operation);
  return new LciError(error.code, message, { rank: error.rank });
}

/** Whether the operation `inner` made this error, and not a handler that ran meanwhile. */
export function is_error_of(inner: string, error: unknown): error is LciError {
  return error instanceof LciError && /^\w+/.exec(error.message)?.[0] === inner;
}

/** As {@link error_in} for an error of `inner`. Any other passes through as it is. */
export function renamed(operation: string, inner: string, error: unknown): unknown {
  return is_error_of(inner, error) ? error_in(operation, error) : error;
}
