/**
 * Calls `fail` with each uncaught exception or rejection, unless the script has a listener of its
 * own. Gives a function that stops this.
 */
export function on_uncaught(fail: (error: unknown) => void): () => void {
  const on_exception = (error: unknown) => {
    if (process.listenerCount("uncaughtException") === 1) fail(error);
  };
  const on_rejection = (reason: unknown) => {
    if (process.listenerCount("unhandledRejection") === 1)
      process.emit("uncaughtException", reason as Error);
  };
  process.on("uncaughtException", on_exception).on("unhandledRejection", on_rejection);
  return () => {
    (process as NodeJS.EventEmitter)
      .off("uncaughtException", on_exception)
      .off("unhandledRejection", on_rejection);
  };
}
