import * as lci from "../index.ts";

/** An error of an inner operation, as an error of the one that the user called. */
export function error_in(operation: string, error: lci.LciError, rank = error.rank): lci.LciError {
  return new lci.LciError(error.code, error.problem, { operation, rank });
}

/** Whether the operation `inner` made this error, and not a handler that ran meanwhile. */
export function is_error_of(inner: string, error: unknown): error is lci.LciError {
  return error instanceof lci.LciError && error.operation === inner;
}

/** As {@link error_in} for an error of `inner`. Any other passes through as it is. */
export function renamed(operation: string, inner: string, error: unknown): unknown {
  return is_error_of(inner, error) ? error_in(operation, error) : error;
}

export function has_code(error: unknown, code: lci.LciErrorCode): error is lci.LciError {
  return error instanceof lci.LciError && error.code === code;
}

/** For a `timeout` that has run out, or a `signal` that was aborted. */
export function limit_error(operation: string, code: lci.idiom.LimitCode, rank?: number) {
  const problem = code === "LCI_TIMEOUT" ? "its time ran out" : "it was cancelled";
  return new lci.LciError(code, problem, { operation, rank });
}

export function check_rank(operation: string, rank: number, rank_n = lci.get_rank_n()): void {
  if (rank < rank_n) return;
  lci.idiom.check_rank(operation, rank);
  const problem = `there is no rank ${rank}; the job has ranks 0 to ${rank_n - 1}`;
  throw lci.idiom.invalid(operation, problem);
}

export interface Named {
  get_attr_name(): string;
}

/** An error of a wait on a resource, with that resource's name if it has one. */
export function about(subject: Named | undefined, error: lci.LciError): lci.LciError {
  const name = subject?.get_attr_name();
  if (!name) return error;
  const { code, problem, operation, rank } = error;
  return new lci.LciError(code, `${lci.idiom.named("on", name)}: ${problem}`, { operation, rank });
}
