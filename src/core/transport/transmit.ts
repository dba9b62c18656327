// Hands messages to the backend, and keeps count of their sequence and credit.
import { native } from "../../../ffi/base.ts";
import { Descriptor, Header, Result } from "../base/abi.ts";
import type { View } from "../base/buffers.ts";
import { Body, body_size, costs_credit, MESSAGE_OVERHEAD, Word } from "../base/wire.ts";
import { set_wide, wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef } from "../heap/layout.ts";
import { NONE, Op, Peer, RECORD_WORDS } from "../heap/layout.ts";
import type { Port } from "../state/port.ts";
import { thread_ports } from "../state/ports.ts";
import { report_broken } from "./broken.ts";

const GENERATIONS = RECORD_WORDS - 1;

/** What a backend gives back when it is done. The low bits of a record's index are free for this. */
export function context_of(op: OpRef): number {
  return op | (words[op + Op.generation] & GENERATIONS);
}

/** 0 if the operation has failed since. */
export function op_of_context(context: number): OpRef {
  const op = (context & ~GENERATIONS) as OpRef;
  return context_of(op) === context ? op : NONE;
}

const account = (port: Port, peer: PeerRef, result: number, cost: number): boolean => {
  if (result < Result.ok) {
    if (result !== Result.again) report_broken(port, peer);
    return false;
  }
  words[peer + Peer.sent]++;
  words[peer + Peer.credit] -= cost;
  // What the backend has kept back leaves at the latest when the thread returns to its event loop.
  if (result === Result.pending) thread_ports.schedule_progress();
  return true;
};

/** The fast path: a message with no body, straight from a view. */
export const inject = (
  port: Port,
  peer: PeerRef,
  word: number,
  low: number,
  high: number,
  target: number,
  view: View,
  offset: number,
  size: number,
): boolean => {
  const numbered = word | (words[peer + Peer.sent] << Word.sequence_shift);
  const endpoint = wide(peer + Peer.endpoint);
  const result = native.link_inject(
    endpoint,
    wide(peer + Peer.link),
    numbered,
    low,
    high,
    target,
    view,
    offset,
    size,
  );
  words[peer + Peer.active] = 1;
  return account(port, peer, result, word & Word.system ? 0 : MESSAGE_OVERHEAD + size);
};

export function set_header(
  port: Port,
  word: number,
  low: number,
  high: number,
  target: number,
): void {
  words[port.descriptor + Header.word] = word;
  words[port.descriptor + Header.tag_low] = low;
  words[port.descriptor + Header.tag_high] = high;
  words[port.descriptor + Header.target] = target;
}

export function set_body(
  port: Port,
  reply: number,
  region: number,
  offset: number,
  size: number,
): void {
  const body = port.descriptor + Descriptor.body;
  words[body + Body.reply] = reply;
  words[body + Body.region] = region;
  set_wide(body + Body.offset, offset);
  set_wide(body + Body.size, size);
}

/** Sends the described message with this data, and gives the backend's result. */
export function transmit(
  port: Port,
  peer: PeerRef,
  data: number,
  size: number,
  context: number,
  packet = 0,
): number {
  const { descriptor } = port;
  const word = words[descriptor + Header.word] & Word.flags;
  const body = body_size(word);
  words[descriptor + Header.word] = word | (words[peer + Peer.sent] << Word.sequence_shift);
  words[descriptor + Header.size] = body + size;
  words[descriptor + Descriptor.body_size] = body;
  words[descriptor + Descriptor.context] = context;
  set_wide(descriptor + Descriptor.data, data);
  set_wide(descriptor + Descriptor.packet, packet);
  const result = native.link_send(wide(peer + Peer.endpoint), wide(peer + Peer.link), descriptor);
  account(port, peer, result, costs_credit(word) ? MESSAGE_OVERHEAD + body + size : 0);
  return result;
}
