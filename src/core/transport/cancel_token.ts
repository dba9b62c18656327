import { Word } from "../base/wire.ts";
import { blank_record, give_record, words } from "../heap/heap.ts";
import { Claim, Entry, Op } from "../heap/layout.ts";
import { free_op } from "../heap/op.ts";
import { find, insert, remove, set_key } from "../heap/table.ts";
import type { Port } from "../state/port.ts";

function decide(claim: number, state: number): boolean {
  return Atomics.compareExchange(words, claim + Claim.state, Claim.open, state) === Claim.open;
}

function claim_of(op: number): number {
  return words[op + Op.word] & Word.revocable ? words[op + Op.partner] : 0;
}

export function open_claim(port: Port, arrival: number): void {
  const claim = blank_record();
  set_key(claim, Entry.claim, words[arrival + Op.peer], words[arrival + Op.reply], 0);
  insert(port.table, claim);
  words[arrival + Op.partner] = claim;
}

/** True if the peer's send `reply` was still unmatched, and now never will be. */
export function withdraw_claim(port: Port, peer: number, reply: number): boolean {
  const claim = find(port.table, Entry.claim, peer, reply, 0);
  if (claim === 0 || Atomics.load(words, claim + Claim.state) !== Claim.open) return false;
  // Once cancelled, the token belongs to whoever finds the message.
  remove(port.table, claim);
  if (decide(claim, Claim.withdrawn)) return true;
  insert(port.table, claim);
  return false;
}

export function is_withdrawn(arrival: number): boolean {
  const claim = claim_of(arrival);
  return claim !== 0 && Atomics.load(words, claim + Claim.state) === Claim.withdrawn;
}

/** False if the sender has withdrawn the message, which must then be discarded. */
export function take_claim(arrival: number): boolean {
  const claim = claim_of(arrival);
  return claim === 0 || decide(claim, Claim.matched);
}

export function discard_withdrawn(arrival: number): void {
  give_record(claim_of(arrival));
  free_op(arrival);
}

/** For the operation that took over from a matched arrival, as it ends. */
export function settle_claim(port: Port, op: number): void {
  const claim = claim_of(op);
  if (claim === 0) return;
  remove(port.table, claim);
  give_record(claim);
  words[op + Op.partner] = 0;
}
