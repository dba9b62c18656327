// A send with a time-out can be cancelled while it waits for its receive. The cancellation is handled
// under the port's lock and the match under the engine's, so a token decides which came first.
import { Word } from "../base/wire.ts";
import { blank_record, give_record, words } from "../heap/heap.ts";
import type { OpRef, PeerRef } from "../heap/layout.ts";
import { CancelToken, Entry, Op, Root } from "../heap/layout.ts";
import { free_op, peer_of } from "../heap/op.ts";
import { find, insert, remove, set_key } from "../heap/table.ts";
import type { Port } from "../state/port.ts";

function decide(token: number, state: number): boolean {
  return (
    Atomics.compareExchange(words, token + CancelToken.state, CancelToken.open, state) ===
    CancelToken.open
  );
}

function token_of(op: OpRef): number {
  return words[op + Op.word] & Word.cancellable ? words[op + Op.cancel_token] : 0;
}

export function open_cancel_token(port: Port, message: OpRef): void {
  const token = blank_record();
  set_key(token, Entry.cancel_token, peer_of(message), words[message + Op.reply], 0);
  insert(port.table, token);
  words[message + Op.cancel_token] = token;
}

/** True if the peer's send `reply` was still unmatched, and now never will be. */
export function cancel_unmatched(port: Port, peer: PeerRef, reply: number): boolean {
  const token = find(port.table, Entry.cancel_token, peer, reply, 0);
  if (token === 0 || Atomics.load(words, token + CancelToken.state) !== CancelToken.open)
    return false;
  // Once cancelled, the token belongs to whoever finds the message.
  remove(port.table, token);
  const is_cancelled = decide(token, CancelToken.cancelled);
  if (is_cancelled) Atomics.add(words, Root.cancellations, 1);
  else insert(port.table, token);
  return is_cancelled;
}

export function is_cancelled(message: OpRef): boolean {
  const token = token_of(message);
  return token !== 0 && Atomics.load(words, token + CancelToken.state) === CancelToken.cancelled;
}

/** False if the sender has cancelled the message, which must then be discarded. */
export function commit_to_match(message: OpRef): boolean {
  const token = token_of(message);
  return token === 0 || decide(token, CancelToken.matched);
}

export function discard_cancelled(message: OpRef): void {
  give_record(token_of(message));
  free_op(message);
}

/** For the operation that took over from a matched message, as it ends. */
export function close_cancel_token(port: Port, op: OpRef): void {
  const token = token_of(op);
  if (token === 0) return;
  remove(port.table, token);
  give_record(token);
  words[op + Op.cancel_token] = 0;
}
