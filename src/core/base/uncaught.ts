// Bun prints an uncaught error, but runs on while the script's top-level await is pending. If that
// awaits a message, the whole job would hang. So a rank ends here as it would on Node.
import { isMainThread } from "node:worker_threads";

function end_rank(error: unknown): void {
  console.error(error);
  process.exit(1);
}

function on_exception(error: unknown): void {
  if (process.listenerCount("uncaughtException") === 1) end_rank(error);
}

function on_rejection(reason: unknown): void {
  if (process.listenerCount("unhandledRejection") === 1)
    process.emit("uncaughtException", reason as Error);
}

export function watch_uncaught(on: boolean): void {
  if (!isMainThread || process.versions.bun === undefined) return;
  const method = on ? "on" : "off";
  (process as NodeJS.EventEmitter)
    [method]("uncaughtException", on_exception)
    [method]("unhandledRejection", on_rejection);
}
