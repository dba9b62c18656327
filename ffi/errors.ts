/** What went wrong, for programs to branch on. Messages may change; codes do not. */
export type LciErrorCode =
  | "LCI_INVALID_ARGUMENT"
  | "LCI_TRUNCATED"
  | "LCI_OUT_OF_BOUNDS"
  | "LCI_PEER_FAILED"
  | "LCI_CANCELLED"
  | "LCI_TIMEOUT"
  | "LCI_FREED"
  | "LCI_LIMIT"
  | "LCI_BOOTSTRAP"
  | "LCI_BACKEND";

/** Every failure of the library. After any code but `LCI_BACKEND` it goes on working. */
export class LciError extends Error {
  override readonly name = "LciError";
  /** The kind of failure. */
  readonly code: LciErrorCode;
  /** The peer that the failure concerns, if there is one. */
  readonly rank: number | undefined;

  constructor(code: LciErrorCode, message: string, details?: { rank?: number; cause?: unknown }) {
    super(message, details?.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.rank = details?.rank;
  }
}
