// Messages that carry their data: copied by the backend, or sent from a registered packet.
import { native } from "../../../ffi/base.ts";
import { Access, Can, Limit, Result } from "../base/abi.ts";
import { Failure } from "../base/failure.ts";
import { Kind, Word } from "../base/wire.ts";
import { wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef } from "../heap/layout.ts";
import { Flag, NONE, Op, Peer } from "../heap/layout.ts";
import { has } from "../heap/op.ts";
import { Step } from "../heap/steps.ts";
import { job_state } from "../heap/thread.ts";
import { PacketPool } from "../state/packet_pool.ts";
import type { Port } from "../state/port.ts";
import type { Request } from "../state/request.ts";
import { blank_request, expose, own_request, release_request } from "../state/request.ts";
import { report_broken } from "../transport/broken.ts";
import type { Blocked } from "../transport/op_lists.ts";
import { complete_in_port, put_in_flight } from "../transport/op_lists.ts";
import { register } from "../transport/registrations.ts";
import { context_of, transmit } from "../transport/transmit.ts";

const SPARE_PACKETS = 16;
export const AWAITS_REPLY = Word.rendezvous | Word.fin_on_arrival | Word.fin_on_match;

/** Sends the described message as the last thing that an operation does. */
export function send_last(
  port: Port,
  peer: PeerRef,
  op: OpRef,
  data: number,
  size: number,
  until_sent: boolean,
): Blocked | null {
  const result = transmit(port, peer, data, size, until_sent ? context_of(op) : 0);
  if (result < Result.ok) return "transport_full";
  if (until_sent && result === Result.pending) put_in_flight(op, Step.awaiting_send);
  else complete_in_port(port, op);
  return null;
}

/** Sends the described message, which the peer will answer. */
export function send_awaiting_reply(
  port: Port,
  peer: PeerRef,
  op: OpRef,
  data: number,
  size: number,
): Blocked | null {
  if (transmit(port, peer, data, size, 0) < Result.ok) return "transport_full";
  put_in_flight(op, Step.awaiting_reply);
  return null;
}

function region_of_pool(port: Port, pool: PacketPool): number {
  const region =
    port.pool_regions.get(pool) ||
    register(port, port.net, pool._address, pool._memory?.length ?? 0, Access.none);
  port.pool_regions.set(pool, region);
  return region;
}

/**
 * Sends the described message from a packet, and gives the backend's result. The packet travels with a
 * request of its own, as the post may end long before it is free; `waiting` ends only with it.
 */
function carry(
  port: Port,
  peer: PeerRef,
  pool: PacketPool,
  packet: Uint8Array,
  size: number,
  waiting: OpRef,
): number {
  const carrier = blank_request("a packet", port);
  carrier.pool = pool;
  const region = region_of_pool(port, pool);
  if (region === 0) report_broken(port, peer, Failure.backend);
  const data = pool._address + packet.byteOffset;
  const result =
    region === 0 ? Result.failed : transmit(port, peer, data, size, context_of(carrier.op), region);
  if (result >= Result.ok) carrier.packet = packet;
  if (result === Result.pending) {
    words[carrier.op + Op.peer] = peer;
    words[carrier.op + Op.carried] = waiting;
    if (port.shared) expose(carrier.op);
    put_in_flight(carrier.op, Step.awaiting_send);
  } else {
    release_request(carrier);
  }
  return result;
}

/**
 * Sends as much of the described fragment as a packet holds, and gives how much that was: 0 if the pool is
 * better left to other messages, and -1 if the transport is full.
 */
export function send_fragment_in_packet(
  port: Port,
  peer: PeerRef,
  data: number,
  most: number,
): number {
  const { pool } = port;
  const packet = pool._take_if_plenty();
  if (packet === null) return 0;
  const size = Math.min(most, packet.length);
  native.copy(pool._address + packet.byteOffset, data, size);
  if (carry(port, peer, pool, packet, size, NONE) >= Result.ok) return size;
  pool._give(packet);
  return -1;
}

const spare = job_state(() => ({ pool: undefined as PacketPool | undefined }));

/** A thread in a shared device also sends the posts of others, whose packets may be larger than its own. */
function largest_pool(): PacketPool {
  spare.pool ??= new PacketPool({ packet_size: Limit.data, npackets: SPARE_PACKETS });
  return spare.pool;
}

function send_in_packet(port: Port, peer: PeerRef, op: OpRef, awaits: boolean): Blocked | null {
  const request = own_request(op);
  const size = wide(op + Op.size);
  const chosen = request?.pool ?? port.pool;
  const adopted = request?.packet ?? null;
  const filled =
    adopted !== null && chosen._address + adopted.byteOffset === wide(op + Op.address)
      ? adopted
      : null;
  const pool = size <= chosen._attributes.packet_size ? chosen : largest_pool();
  const packet = filled ?? pool._take();
  if (packet === null) return "no_packet";
  if (filled === null) native.copy(pool._address + packet.byteOffset, wide(op + Op.address), size);
  const until_sent = !awaits && has(op, Flag.until_sent);
  const result = carry(port, peer, pool, packet, size, until_sent ? op : NONE);
  if (result < Result.ok) {
    if (filled === null) pool._give(packet);
    return "transport_full";
  }
  if (filled !== null) (request as Request).packet = null;
  if (awaits) put_in_flight(op, Step.awaiting_reply);
  else if (result === Result.pending && until_sent) put_in_flight(op, Step.awaiting_send);
  else complete_in_port(port, op);
  return null;
}

export function send_data(port: Port, peer: PeerRef, op: OpRef, word: number): Blocked | null {
  const kind = word & Word.kind;
  const size = wide(op + Op.size);
  const awaits = (word & AWAITS_REPLY) !== 0;
  const is_eager = size > port.inject_limit || has(op, Flag.by_packet);
  let blocked: Blocked | null;
  if (is_eager && size > 0 && (words[peer + Peer.capabilities] & Can.buffer) === 0) {
    blocked = send_in_packet(port, peer, op, awaits);
  } else if (awaits) {
    blocked = send_awaiting_reply(port, peer, op, wide(op + Op.address), size);
  } else {
    blocked = send_last(port, peer, op, wide(op + Op.address), size, has(op, Flag.until_sent));
  }
  if (blocked !== null) return blocked;
  if (kind === Kind.put && !awaits) words[peer + Peer.unconfirmed] = 1;
  if (is_eager) port.stats.eager++;
  else port.stats.inject++;
  return null;
}
