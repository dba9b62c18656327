// Shared completion objects that this thread awaits. Any thread may signal them, so they are polled.
import { words } from "../heap/heap.ts";
import { ThreadRecord } from "../heap/layout.ts";
import { read_signals } from "../heap/signal_log.ts";
import { here } from "../heap/thread.ts";
import { pollers } from "./event_loop.ts";

/** Looking at so many costs less than the log would cost those who signal. */
const FEW = 8;

/** By record: resolves what can be, and says whether there was any. */
const servers = new Map<number, () => boolean>();
let polls_since_all = 0;

function poll(): boolean {
  let signalled = servers.size > FEW ? read_signals() : null;
  // The log does not tell of one that a dying thread broke.
  if (++polls_since_all > servers.size || words[here.record + ThreadRecord.sleeping] !== 0)
    signalled = null;
  if (signalled === null) polls_since_all = 0;
  let moved = false;
  for (const record of signalled ?? servers.keys()) if (servers.get(record)?.()) moved = true;
  return moved;
}

export function poll_shared(record: number, serve: () => boolean): void {
  servers.set(record, serve);
  pollers.add(poll);
}

export function stop_polling_shared(record: number): void {
  if (servers.delete(record) && servers.size === 0) pollers.delete(poll);
}
