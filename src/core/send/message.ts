// The tasks that send one message.

import { costs_credit, Kind, Word } from "../base/wire.ts";
import { address_of, wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef } from "../heap/layout.ts";
import { Flag, Op, Peer } from "../heap/layout.ts";
import { has } from "../heap/op.ts";
import type { Port } from "../state/port.ts";
import type { Blocked } from "../transport/op_lists.ts";
import { reply_id_of } from "../transport/op_lists.ts";
import { set_body, set_header } from "../transport/transmit.ts";
import { AWAITS_REPLY, send_awaiting_reply, send_data, send_last } from "./eager.ts";
import { send_rts } from "./rendezvous.ts";

const ATOMIC_OPERANDS = 16;

export function send_message(port: Port, peer: PeerRef, op: OpRef): Blocked | null {
  const word = words[op + Op.word];
  const kind = word & Word.kind;
  const size = wide(op + Op.size);
  if (costs_credit(word) && words[peer + Peer.credit] <= 0) return "no_credit";
  set_header(port, word, words[op + Op.tag_low], words[op + Op.tag_high], words[op + Op.target]);
  const reply_id = word & AWAITS_REPLY ? reply_id_of(port, op) : 0;
  set_body(port, reply_id, words[op + Op.region], wide(op + Op.offset), size);
  if (word & Word.rendezvous) return send_rts(port, peer, op);
  if (kind <= Kind.put) return send_data(port, peer, op, word);
  const inline = address_of(op + Op.inline);
  if ((word & AWAITS_REPLY) === 0)
    return send_last(port, peer, op, inline, size, kind === Kind.fin);
  const blocked = send_awaiting_reply(
    port,
    peer,
    op,
    inline,
    kind === Kind.atomic ? ATOMIC_OPERANDS : 0,
  );
  if (blocked === null && kind !== Kind.ping) port.stats.served++;
  return blocked;
}

/** A receive ends only once this has left, so that its thread may then go and compute. */
export function send_fin(port: Port, peer: PeerRef, op: OpRef): Blocked | null {
  set_header(port, Kind.fin, words[op + Op.fin_failure], 0, words[op + Op.reply]);
  return send_last(port, peer, op, 0, 0, true);
}

export function send_signal(port: Port, peer: PeerRef, op: OpRef): Blocked | null {
  const asked = words[op + Op.word] & Word.fin_on_arrival;
  const word = Kind.signal | Word.signalled | Word.long_body | asked;
  set_header(port, word, words[op + Op.tag_low], words[op + Op.tag_high], words[op + Op.target]);
  set_body(port, asked ? reply_id_of(port, op) : 0, 0, 0, wide(op + Op.size));
  if (asked) return send_awaiting_reply(port, peer, op, 0, 0);
  words[peer + Peer.unconfirmed] = 1;
  return send_last(port, peer, op, 0, 0, has(op, Flag.until_sent));
}
