// A peer's life: connected on first contact, replaced when its thread index is used again, and
// at last dead.
import { native } from "../../../ffi/base.ts";
import { from_c_string } from "../../../ffi/text.ts";
import { Can, Limit } from "../base/abi.ts";
import { Failure } from "../base/failure.ts";
import { set_wide, wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef } from "../heap/layout.ts";
import { Flag, Link, Op, Peer, PeerState, PortRecord } from "../heap/layout.ts";
import { listed } from "../heap/list.ts";
import { log } from "../heap/log.ts";
import { mark } from "../heap/op.ts";
import { Step } from "../heap/steps.ts";
import { remove } from "../heap/table.ts";
import { choose_side, Side } from "../state/endpoints.ts";
import type { Port } from "../state/port.ts";
import { describe_peer, report_broken, stop_sending } from "./broken.ts";
import { renew_guard } from "./keys.ts";
import { complete_for_dead_peer, unlist } from "./op_lists.ts";

export function peers_of(port: Port): PeerRef[] {
  return listed(port.record + PortRecord.peers);
}

export function route_of(peer: PeerRef): string {
  const text = new Uint8Array(Limit.error);
  native.link_route(wide(peer + Peer.endpoint), wide(peer + Peer.link), text);
  return from_c_string(text);
}

export function connect(port: Port, peer: PeerRef, address: string, same_host: boolean): void {
  const choice = choose_side(port.endpoints, address, same_host);
  if (choice === undefined) {
    fail_peer(port, peer, Failure.unreachable);
    return;
  }
  const [side, bytes] = choice;
  const endpoint = port.endpoints.handles[side];
  set_wide(peer + Peer.endpoint, endpoint);
  const link = native.link_connect(endpoint, bytes, bytes.length, peer);
  if (link === 0) {
    report_broken(port, peer);
    return;
  }
  const capabilities = native.link_capabilities(endpoint, link);
  set_wide(peer + Peer.link, link);
  words[peer + Peer.side] = side;
  words[peer + Peer.capabilities] = capabilities;
  words[peer + Peer.copy_limit] = capabilities & Can.buffer ? Limit.data : port.inject_limit;
  words[peer + Peer.state] = PeerState.connected;
  port.mark_busy(peer);
  log("info", () => `device ${port.uid} reaches ${describe_peer(peer)} by ${route_of(peer)}`);
}

/** Ends everything that depends on a peer. Its messages are still delivered. */
export function fail_peer(port: Port, peer: PeerRef, failure: number): void {
  if (words[peer + Peer.state] === PeerState.dead) return;
  stop_sending(peer);
  words[peer + Peer.state] = PeerState.dead;
  words[peer + Peer.failure] = failure;
  if (wide(peer + Peer.link) !== 0)
    native.link_disconnect(wide(peer + Peer.endpoint), wide(peer + Peer.link));
  set_wide(peer + Peer.link, 0);
  for (const list of [Peer.in_flight, Peer.replies, Peer.backlog]) {
    for (let op = words[peer + list] as OpRef; op !== 0; op = words[peer + list] as OpRef) {
      if (words[op + Op.step] === Step.awaiting_transfer) mark(op, Flag.quarantined);
      // Its registration may outlive it, and a peer that is only cut off may still read with the key.
      else if (words[op + Op.registration] !== 0 && words[peer + Peer.side] === Side.net)
        renew_guard(port.record + PortRecord.guard);
      words[op + Op.generation]++;
      unlist(op);
      complete_for_dead_peer(port, op);
    }
  }
  port.mark_busy(peer);
}

export function is_newer(incarnation: number, than: number): boolean {
  return (incarnation - than) >> 16 > 0;
}

function device_of(peer: PeerRef): [rank: number, thread: number, uid: number] {
  return [words[peer + Peer.rank], words[peer + Peer.thread], words[peer + Peer.uid]];
}

/** Replaces the record of a thread that has left by one for its successor. */
export function replace_peer(port: Port, peer: PeerRef, incarnation: number): PeerRef {
  fail_peer(port, peer, Failure.peer_failed);
  remove(port.table, peer);
  words[peer + Link.key1] = -1;
  const successor = port.add_peer(...device_of(peer));
  words[successor + Peer.incarnation] = incarnation;
  words[successor + Peer.predecessor] = peer;
  return successor;
}

/** The record for the thread with this incarnation, given the current one for its index. */
export function peer_of_incarnation(port: Port, current: PeerRef, incarnation: number): PeerRef {
  if (words[current + Peer.incarnation] === 0) words[current + Peer.incarnation] = incarnation;
  if (is_newer(incarnation, words[current + Peer.incarnation]))
    return replace_peer(port, current, incarnation);
  let peer = current;
  while (words[peer + Peer.incarnation] !== incarnation) {
    if (words[peer + Peer.predecessor] === 0) {
      const predecessor = port.new_peer(...device_of(peer));
      words[predecessor + Peer.incarnation] = incarnation;
      words[peer + Peer.predecessor] = predecessor;
      fail_peer(port, predecessor, Failure.peer_failed);
    }
    peer = words[peer + Peer.predecessor] as PeerRef;
  }
  return peer;
}
