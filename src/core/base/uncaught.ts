// Bun prints an uncaught error, but runs on while the script's top-level await is pending. If that
// awaits a message, the whole job would hang. So a rank ends here as it would on Node.
import { isMainThread } from "node:worker_threads";
import { on_uncaught } from "../../bootstrap/uncaught.ts";

function end_rank(error: unknown): void {
  console.error(error);
  process.exit(1);
}

let stop_watching: (() => void) | undefined;

export function watch_uncaught(on: boolean): void {
  if (!isMainThread || process.versions.bun === undefined) return;
  stop_watching?.();
  stop_watching = on ? on_uncaught(end_rank) : undefined;
}
