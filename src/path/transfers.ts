// Sending and receiving on a path, with its time-outs.
import * as lci from "../index.ts";
import type { Steps } from "../layer/steps.ts";
import { each_round } from "../layer/waiter.ts";
import type { Path, PathMessage } from "./path.ts";

/** A blocking receive first looks this often, which spares a prompt message all the machinery. */
const QUICK_ROUNDS = 200;

function refuse_index(operation: string, path: Path, index: number, way: "send" | "receive") {
  const { length } = way === "send" ? path.send_buffers : path.recv_buffers;
  if (path._freed) path._verify(operation);
  const problem = `there is no ${way} buffer ${index}; this end has ${length}`;
  return path._failure(operation, "LCI_INVALID_ARGUMENT", problem);
}

export function check_send_index(operation: string, path: Path, index: number): void {
  if (path._freed || index >= path.send_buffers.length)
    throw refuse_index(operation, path, index, "send");
}

export function check_receive(operation: string, path: Path, index: number): void {
  if (path._freed || index >= path.recv_buffers.length)
    throw refuse_index(operation, path, index, "receive");
}

function refuse_send(operation: string, path: Path, index: number, size: number, from: number) {
  const problem =
    path._untested[index] === 1
      ? `the last send from buffer ${index} is not over; call path_send_test first`
      : `${size} bytes at ${from} overrun send buffer ${index} of ${path.send_buffers[index].length} bytes`;
  return path._failure(operation, "LCI_INVALID_ARGUMENT", problem);
}

/** Throws unless a send fits both buffers. Gives its size, which is the rest unless given. */
export function check_send(
  operation: string,
  path: Path,
  index: number,
  given: number | undefined,
  from: number,
  to: number,
): number {
  check_send_index(operation, path, index);
  const rest = path.send_buffers[index].length - from;
  const size = given ?? Math.max(rest, 0);
  if (size > rest || path._untested[index] === 1)
    throw refuse_send(operation, path, index, size, from);
  const capacity = path._capacities[index] ?? Infinity;
  const problem =
    size + to > capacity
      ? `${size} bytes at ${to} overrun the other end's buffer ${index} of ${capacity} bytes`
      : path._misplacement(size, from, to);
  if (problem !== undefined) throw path._failure(operation, "LCI_OUT_OF_BOUNDS", problem);
  return size;
}

/** Says whether the send has started, which it does only if nothing stands in its way. */
export function start_fast(path: Path, index: number, size: number, from: number, to: number) {
  if (path._error !== undefined || path._send_queue.size > 0 || path._is_sending(index))
    return false;
  if (!path._start_send(index, size, from, to)) return false;
  if (path._logs_transfers) log_send(path, index, size, from, to);
  return true;
}

function log_send(path: Path, index: number, size: number, from: number, to: number): void {
  path._log("send_recv", `sending ${size} bytes from buffer ${index}`);
  path._log("send_recv_more", `from offset ${from} to offset ${to}`);
}

/** Says whether the send started in time. Sends that cannot start at once do so in order. */
export function* start_send(
  operation: string,
  path: Path,
  index: number,
  size: number,
  from: number,
  to: number,
): Steps<boolean> {
  if (start_fast(path, index, size, from, to)) return true;
  const { _send_queue: queue, _settings: settings } = path;
  const turn = queue.push({});
  let has_started = false;
  let failure: unknown;
  function is_over(): boolean {
    if (has_started || (failure ?? path._error) !== undefined) return true;
    if (queue.first !== turn.item || path._is_sending(index)) return false;
    try {
      has_started = path._start_send(index, size, from, to);
      if (!has_started) return false;
    } catch (error) {
      // Such as a buffer that was transferred meanwhile. This may run in another operation's wait.
      failure = error;
    }
    queue.remove(turn);
    return true;
  }
  // A handler that interrupts this wait may send too, and its wait must then start this send.
  each_round.listeners.add(is_over);
  try {
    // No event says that there is room again.
    yield { ...path._pause(is_over, settings.send_start_timeout), notifier: undefined };
  } finally {
    each_round.listeners.delete(is_over);
    queue.remove(turn);
  }
  if (failure !== undefined) throw failure;
  if (has_started) log_send(path, index, size, from, to);
  else path._verify(operation);
  return has_started;
}

/** Says whether the buffer's send finished in time. */
export function* test_send(operation: string, path: Path, index: number): Steps<boolean> {
  // A send outlives its path, unless it can never end.
  const is_over = () => !path._is_sending(index) || path._error?.code === "LCI_TIMEOUT";
  if (!(yield path._pause(is_over, path._settings.send_finish_timeout))) return false;
  path._untested[index] = 0;
  if (path._has_lost_a_send || path._is_sending(index)) path._verify(operation);
  return true;
}

export function* finish_send(operation: string, path: Path, index: number): Steps<void> {
  if (yield* test_send(operation, path, index)) return;
  const problem = `a send did not finish within ${path._settings.send_finish_timeout} ms`;
  path._break("LCI_TIMEOUT", `${problem}; destroy the path`);
  path._verify(operation);
}

function take(path: Path, index: number): PathMessage {
  const message = path._take_message(index);
  if (path._logs_transfers) {
    path._log("send_recv", `received ${message.size} bytes in buffer ${index}`);
    path._log("send_recv_more", `at offset ${message.offset}`);
  }
  return message;
}

export function receive_fast(path: Path, index: number, may_wait: boolean): PathMessage | null {
  for (let left = may_wait ? QUICK_ROUNDS : 0; !path._has_message(index); left--) {
    if (left === 0) return null;
    lci.progress();
  }
  return take(path, index);
}

/** Gives `null` if no message began to arrive in time. */
export function* receive(operation: string, path: Path, index: number): Steps<PathMessage | null> {
  const { recv_start_timeout, recv_finish_timeout } = path._settings;
  const is_over = () => path._has_message(index) || path._error !== undefined;
  const has_begun = () => is_over() || path._inboxes[index].is_arriving;
  const has_ended = () => is_over() || !path._inboxes[index].is_arriving;
  while (!is_over()) {
    if (!(yield path._pause(has_begun, recv_start_timeout))) return null;
    if (yield path._pause(has_ended, recv_finish_timeout)) continue;
    const problem = `a message did not finish arriving within ${recv_finish_timeout} ms`;
    path._break("LCI_TIMEOUT", `${problem}; destroy the path`);
  }
  if (path._freed || !path._has_message(index)) path._verify(operation);
  return take(path, index);
}
