import { Word } from "../base/wire.ts";
import { blank_record, give_record, words } from "../heap/heap.ts";
import { CancelToken, Entry, Op } from "../heap/layout.ts";
import { free_op } from "../heap/op.ts";
import { find, insert, remove, set_key } from "../heap/table.ts";
import type { Port } from "../state/port.ts";

function decide(token: number, state: number): boolean {
  return (
    Atomics.compareExchange(words, token + CancelToken.state, CancelToken.open, state) ===
    CancelToken.open
  );
}

function token_of(op: number): number {
  return words[op + Op.word] & Word.cancellable ? words[op + Op.partner] : 0;
}

export function open_cancel_token(port: Port, message: number): void {
  const token = blank_record();
  set_key(token, Entry.cancel_token, words[message + Op.peer], words[message + Op.reply], 0);
  insert(port.table, token);
  words[message + Op.partner] = token;
}

/** True if the peer's send `reply` was still unmatched, and now never will be. */
export function cancel_unmatched(port: Port, peer: number, reply: number): boolean {
  const token = find(port.table, Entry.cancel_token, peer, reply, 0);
  if (token === 0 || Atomics.load(words, token + CancelToken.state) !== CancelToken.open)
    return false;
  // Once cancelled, the token belongs to whoever finds the message.
  remove(port.table, token);
  if (decide(token, CancelToken.cancelled)) return true;
  insert(port.table, token);
  return false;
}

export function is_cancelled(message: number): boolean {
  const token = token_of(message);
  return token !== 0 && Atomics.load(words, token + CancelToken.state) === CancelToken.cancelled;
}

/** False if the sender has withdrawn the message, which must then be discarded. */
export function commit_to_match(message: number): boolean {
  const token = token_of(message);
  return token === 0 || decide(token, CancelToken.matched);
}

export function discard_cancelled(message: number): void {
  give_record(token_of(message));
  free_op(message);
}

/** For the operation that took over from a matched message, as it ends. */
export function close_cancel_token(port: Port, op: number): void {
  const token = token_of(op);
  if (token === 0) return;
  remove(port.table, token);
  give_record(token);
  words[op + Op.partner] = 0;
}
