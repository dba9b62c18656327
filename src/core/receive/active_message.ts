// Active messages and the signals of puts and gets, as they reach a completion object.
import { native } from "../../../ffi/base.ts";
import { Limit } from "../base/abi.ts";
import { Answer, type Holding, Status } from "../base/status.ts";
import { join_halves, type Tag } from "../base/tags.ts";
import { fill_payload, is_programs_id } from "../heap/allocator.ts";
import { set_wide, wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef } from "../heap/layout.ts";
import { CompRecord, Flag, Op, Peer } from "../heap/layout.ts";
import {
  free_op,
  give_payload,
  has,
  has_target_array,
  mark,
  peer_of,
  uncharge,
} from "../heap/op.ts";
import { take_slab_packet } from "../heap/slab.ts";
import type { PacketPool } from "../state/packet_pool.ts";
import { thread_ports } from "../state/ports.ts";
import { publish_shared_status } from "../state/shared_status.ts";
import type { RemoteSink } from "../state/sink.ts";
import { deliver, Mode } from "../state/sink.ts";

/** Up to this size, a new array costs a layer less than a packet. */
const SMALL_COPY = 128;

class PacketLease implements Holding {
  private readonly pool: PacketPool;
  private packet: Uint8Array | null;

  constructor(pool: PacketPool, packet: Uint8Array) {
    this.pool = pool;
    this.packet = packet;
  }

  release(): void {
    if (this.packet !== null) this.pool._give(this.packet);
    this.packet = null;
  }
}

/** Half of a pool is kept for sending, however many messages the user holds on to. */
function status_in_packet(
  pool: PacketPool,
  peer: PeerRef,
  tag: Tag,
  data: number,
  size: number,
): Status | null {
  const packet = size <= pool._attributes.packet_size ? pool._take_if_plenty() : null;
  if (packet === null) return null;
  native.copy_in(packet, 0, data, size);
  const status = message_status(
    peer,
    tag,
    size,
    Answer.done_with_payload,
    packet.subarray(0, size),
  );
  status._detail = new PacketLease(pool, packet);
  return status;
}

const message_status = (
  peer: PeerRef,
  tag: Tag,
  size: number,
  answer: number,
  buffer: Uint8Array | null = null,
): Status =>
  new Status(
    answer,
    words[peer + Peer.rank],
    words[peer + Peer.thread],
    tag,
    size,
    buffer,
    undefined,
  );

export const status_of_data = (
  comp: RemoteSink,
  id: number,
  pool: PacketPool | undefined,
  peer: PeerRef,
  tag: Tag,
  data: number,
  size: number,
): Status => {
  const wants_packet = comp._zero_copy && (size > SMALL_COPY || is_programs_id(id));
  const leased =
    wants_packet && pool !== undefined ? status_in_packet(pool, peer, tag, data, size) : null;
  return (
    leased ??
    fill_payload(
      message_status(peer, tag, size, Answer.done_with_payload),
      data,
      is_programs_id(id),
    )
  );
};

/** Moves a payload that is still in its event into the slab, if that has room. */
function keep_in_slab(message: OpRef): void {
  const is_borrowed =
    (words[message + Op.flags] & (Flag.has_payload | Flag.owns_payload)) === Flag.has_payload;
  const size = wide(message + Op.size);
  const packet = is_borrowed && size <= Limit.data ? take_slab_packet() : 0;
  if (packet === 0) return;
  native.copy(packet, wide(message + Op.payload), size);
  set_wide(message + Op.payload, packet);
  mark(message, Flag.in_slab);
}

export function publish_message(comp_record: number, message: OpRef): void {
  words[message + Op.comp] = comp_record;
  words[message + Op.word] =
    words[message + Op.home_thread] =
    words[message + Op.key_size] =
    words[message + Op.loan] =
      0;
  if (has(message, Flag.owns_key)) native.free(wide(message + Op.key));
  words[message + Op.flags] &= Flag.has_payload | Flag.owns_payload;
  if (is_programs_id(words[message + Op.target])) mark(message, Flag.wants_allocator);
  if (words[comp_record + CompRecord.zero_copy] !== 0) keep_in_slab(message);
  // Nothing can be taken from a synchronizer before its threshold, so holding back could deadlock.
  if (words[comp_record + CompRecord.gathers] !== 0) uncharge(message);
  publish_shared_status(message);
}

export function signal_comp(comp: RemoteSink, message: OpRef): void {
  if (comp._record !== 0) {
    publish_message(comp._record, message);
    return;
  }
  const peer = peer_of(message);
  const tag = join_halves(words[message + Op.tag_low], words[message + Op.tag_high]);
  const size = wide(message + Op.size);
  let status: Status;
  if (!has(message, Flag.has_payload)) status = message_status(peer, tag, size, Answer.done);
  else if (has_target_array(message))
    status = give_payload(message, message_status(peer, tag, size, Answer.done_with_payload));
  else
    status = status_of_data(
      comp,
      words[message + Op.target],
      thread_ports.all[0]?.pool,
      peer,
      tag,
      wide(message + Op.payload),
      size,
    );
  if (comp._mode >= Mode.queue && !status.is_error()) {
    status._code |= peer;
    words[message + Op.charge] = 0;
  }
  free_op(message);
  deliver(comp, status);
}
