import { LciError } from "../index.ts";

/** An error of an inner operation, as an error of the one that the user called. */
export function error_in(operation: string, error: LciError): LciError {
  const message = error.message.replace(/^\w+(?=:| with rank)/, operation);
  return new LciError(error.code, message, { rank: error.rank });
}
