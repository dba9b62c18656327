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

  /** The operation that failed, such as `"post_send"`, if the failure belongs to one. */
  readonly operation: string | undefined;
  /** The message, without the operation and the rank that it begins with. */
  declare readonly problem: string;

  /** With an `operation`, the message is that, the `rank` if there is one, and then the problem. */
  constructor(
    code: LciErrorCode,
    problem: string,
    details?: { operation?: string; rank?: number; cause?: unknown },
  ) {
    const { operation, rank, cause } = details ?? {};
    const subject = rank === undefined ? operation : `${operation} with rank ${rank}`;
    super(
      operation === undefined ? problem : `${subject}: ${problem}`,
      cause === undefined ? undefined : { cause },
    );
    this.code = code;
    this.rank = rank;
    this.operation = operation;
    // Not enumerable, so that printing the error does not say it twice.
    Object.defineProperty(this, "problem", { value: problem, writable: true });
  }
}
