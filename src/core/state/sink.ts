// How statuses reach whoever waits for them. Progress handles a batch of events without running
// any user code, which could re-enter it; callbacks run after the batch.

import { inspect } from "node:util";
import { Deque } from "../base/deque.ts";
import { DONE, type Status } from "../base/status.ts";
import { uncharge_status } from "../heap/op.ts";

export const Mode = {
  direct: 0,
  /** A call that blocks or is awaited. Its sends end only when they need no more of this thread. */
  until_sent: 1,
  /** Keeps messages until they are popped, so they count against `max_unexpected_bytes`. */
  queue: 2,
  user_callback: 3,
  /** The library's own and urgent handlers, which also run while a handler waits. */
  library_callback: 4,
} as const;

export interface Sink {
  readonly _mode: number;
  readonly _name?: string;
  /** Its record if it is shared, else 0. */
  readonly _record: number;
  signal(status: Status): void;
}

/** A sink that peers can name. */
export interface RemoteSink extends Sink {
  /** Whether an active message may arrive in a packet. */
  readonly _zero_copy: boolean;
}

class Calls {
  readonly sinks = new Deque<Sink>();
  readonly statuses = new Deque<Status>();
  running = false;

  /** Leaves calls that these calls cause for the next round, so that it always ends. */
  run(): void {
    this.running = true;
    for (let left = this.sinks.length; left > 0; left--) {
      const status = this.statuses.shift();
      uncharge_status(status);
      try {
        const result: unknown = this.sinks.shift().signal(status);
        if (result !== undefined && result instanceof Promise) handler_promises.push(result);
      } catch (error) {
        thrown.push(error);
      }
    }
    this.running = false;
  }
}

const user_calls = new Calls();
const library_calls = new Calls();

/** What user code threw inside the library, until a call can pass it on. */
export const thrown = new Deque<unknown>();

/** Those of async handlers, until a call has looked at them or the event loop can. */
export const handler_promises: Promise<unknown>[] = [];

/** No promise reaction runs during a call, so the state is read from outside. */
function rejection_of(promise: Promise<unknown>): { reason: unknown } | undefined {
  if (process.versions.bun)
    return Bun.peek.status(promise) === "rejected" ? { reason: Bun.peek(promise) } : undefined;
  const [, text] = /^Promise \{\s+<rejected> (.*)\s\}$/s.exec(inspect(promise)) ?? [];
  return text === undefined ? undefined : { reason: new Error(`an async handler threw ${text}`) };
}

function collect_rejections(): void {
  for (const promise of handler_promises.splice(0)) {
    const rejection = rejection_of(promise);
    if (rejection === undefined) continue;
    promise.catch(() => {});
    thrown.push(rejection.reason);
  }
}

/** What an async handler throws before its first `await` counts too. */
export const has_thrown = (): boolean => {
  if (handler_promises.length > 0) collect_rejections();
  return thrown.length > 0;
};

export const deliver = (sink: Sink, status: Status): void => {
  if (sink._mode <= Mode.queue) {
    sink.signal(status);
    return;
  }
  const calls = sink._mode === Mode.user_callback ? user_calls : library_calls;
  calls.sinks.push(sink);
  calls.statuses.push(status);
};

/** True if it ran any. Handlers never nest, so a flood cannot overflow the stack. */
export const run_callbacks = (): boolean => {
  const library = library_calls.sinks.length > 0 && !library_calls.running;
  if (library) library_calls.run();
  // A handler may block, and then needs the urgent ones to run.
  const user = user_calls.sinks.length > 0 && !user_calls.running && !library_calls.running;
  if (user) user_calls.run();
  return library || user;
};

export function is_in_handler(): boolean {
  return user_calls.running;
}

/** Whether a handler is running, urgent or not. What waits for other handlers cannot block there. */
export function is_in_any_handler(): boolean {
  return user_calls.running || library_calls.running;
}

export function call_later(action: () => void, urgent: boolean): void {
  deliver(new Callback(urgent ? Mode.library_callback : Mode.user_callback, () => action()), DONE);
}

export class Callback implements Sink {
  readonly _record = 0;
  readonly _mode: number;
  readonly signal: (status: Status) => void;

  constructor(mode: number, signal: (status: Status) => void) {
    this._mode = mode;
    this.signal = signal;
  }
}
