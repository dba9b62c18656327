// Flow control. A sender spends credit on each message, and gets it back as the messages arrive,
// unless the receiver already holds too much that nobody has taken.

import { Kind, WINDOW } from "../base/wire.ts";
import { words } from "../heap/heap.ts";
import type { PeerRef } from "../heap/layout.ts";
import { Peer, PortRecord } from "../heap/layout.ts";
import { after } from "../heap/list.ts";
import { held_by } from "../heap/op.ts";
import { send_control } from "../send/backlog.ts";
import type { Port } from "../state/port.ts";
import { is_in_handler } from "../state/sink.ts";

export const GRANT_AT = WINDOW / 4;
/** Adding up all peers is not free, so a refused peer is looked at again only after such a drop. */
const RECHECK_DROP = WINDOW / 16;

export function total_held(port: Port): number {
  const head = port.record + PortRecord.peers;
  let total = 0;
  for (let peer = words[head] as PeerRef; peer !== 0; peer = after(head, peer))
    total += held_by(peer);
  return total;
}

/** Nothing is taken while a handler waits or the port closes, so holding back could deadlock. */
function must_accept(port: Port): boolean {
  return is_in_handler() || words[port.record + PortRecord.closing] !== 0;
}

export function has_room_for(port: Port, peer: PeerRef, size: number): boolean {
  return (
    held_by(peer) - words[peer + Peer.ordered_charge] <= WINDOW ||
    must_accept(port) ||
    total_held(port) + size <= port.max_held
  );
}

/** True if it gave any. A peer of which little is held always gets some, so none is starved. */
export function grant_credit(port: Port, peer: PeerRef): boolean {
  const held = held_by(peer);
  if (held > WINDOW && !must_accept(port)) {
    const refused_at = words[peer + Peer.refused_at];
    if (refused_at !== 0 && held > refused_at - RECHECK_DROP && !port.recheck) return false;
    if (total_held(port) > port.max_held) {
      words[peer + Peer.refused_at] = held;
      return false;
    }
  }
  const owed = words[peer + Peer.owed];
  words[peer + Peer.refused_at] = words[peer + Peer.owed] = 0;
  send_control(port, peer, Kind.credit, 0, owed);
  return true;
}
