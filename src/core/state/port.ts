// The inside of a device, as one thread sees it. What threads share is in its record.
import { native } from "../../../ffi/base.ts";
import { Can, Event } from "../base/abi.ts";
import type { Attributes } from "../base/attributes.ts";
import { zero_stats } from "../base/stats.ts";
import { WINDOW } from "../base/wire.ts";
import { blank_record, give_block, give_record, take_block, words } from "../heap/heap.ts";
import type { PeerRef } from "../heap/layout.ts";
import { Entry, Link, Peer, PortRecord, RECORD_WORDS } from "../heap/layout.ts";
import { append } from "../heap/list.ts";
import { find, insert, set_key } from "../heap/table.ts";
import { type Endpoints, Side } from "./endpoints.ts";
import type { Matcher } from "./matcher.ts";
import type { PacketPool } from "./packet_pool.ts";

export const EVENT_CAPACITY = 64;
/** Room for a head and two of the longest keys. */
const KEY_WORDS = 1024;
const RECENT = 64;

export interface PortSettings
  extends Pick<
    Attributes,
    "max_inject_size" | "max_unexpected_bytes" | "single_copy" | "shared" | "coalesce"
  > {
  thread: number;
  uid: number;
}

/** See transport/registrations.ts. */
export interface KeptRegistration {
  readonly port: Port;
  readonly record: number;
  readonly address: number;
  readonly size: number;
  readonly access: number;
  /** What `arena_remappings` gave when it was made. */
  readonly remappings: number;
}

export class Port {
  readonly record: number;
  readonly endpoints: Endpoints;
  readonly shm: number;
  readonly net: number;
  /** Whether peers may put to its regions without its help. */
  readonly has_remote_writes: boolean;
  readonly shared: boolean;
  /** Whether this thread allocated it, rather than attached it. */
  readonly owned: boolean;
  readonly thread: number;
  readonly uid: number;
  readonly inject_limit: number;
  readonly eager_limit: number;
  readonly max_held: number;
  readonly single_copy: boolean;
  readonly coalesce: boolean;
  readonly pool: PacketPool;
  /** The engine of posts that name none. */
  matcher: Matcher | null = null;
  /** Whether this thread has the lock of a shared port. */
  held = false;
  name = "";
  closed = false;
  /** Whether its network endpoint must stay open after it closes, for threads that have yet to read. */
  lingers = false;
  /** How many regions this thread has in it. */
  regions = 0;
  /** Whether peers that were refused credit are due another look. */
  recheck = false;
  readonly alone: readonly Port[] = [this];
  readonly stats = zero_stats();

  readonly events = take_block(EVENT_CAPACITY * Event.words);
  readonly descriptor = blank_record();
  /** The body of the message being handled. */
  readonly body = blank_record();
  /** The operands of an atomic that is done at once. */
  readonly operands = this.body + RECORD_WORDS / 2;
  readonly key = take_block(KEY_WORDS);
  /** The registrations of packet pools, which also keep their memory alive. */
  readonly pool_regions = new Map<PacketPool, number>();
  /** The registrations that this thread keeps for arrays, the least recently used first. */
  readonly kept_registrations = new Set<KeptRegistration>();
  /** Null for memory that has been registered once, and was not kept. */
  readonly registrations_by_memory = new WeakMap<ArrayBufferLike, KeptRegistration | null>();
  /** For the keys of peers' regions, by the values of their guards; see transport/leases.ts. */
  readonly key_leases = new Map<number, { known_since: number; ends: number }>();
  /** Shared engines that this thread has matched for without attaching them. */
  readonly shared_matchers = new Map<number, Matcher>();
  /** The peers whose addresses this thread has asked for. */
  readonly asked = new Set<PeerRef>();
  /** Peers by a hash of their identity. A replaced one has lost its key, and so misses. */
  private readonly recent = new Int32Array(RECENT);

  constructor(
    record: number,
    endpoints: Endpoints,
    settings: PortSettings,
    pool: PacketPool,
    owned: boolean,
  ) {
    this.record = record;
    this.endpoints = endpoints;
    this.shm = endpoints.handles[Side.shm];
    this.net = endpoints.handles[Side.net];
    this.has_remote_writes = (endpoints.capabilities & Can.write) !== 0;
    this.shared = settings.shared;
    this.owned = owned;
    this.thread = settings.thread;
    this.uid = settings.uid;
    this.eager_limit = pool._attributes.packet_size;
    this.inject_limit = Math.min(settings.max_inject_size, this.eager_limit);
    this.max_held = settings.max_unexpected_bytes;
    this.single_copy = settings.single_copy;
    this.coalesce = settings.coalesce;
    this.pool = pool;
  }

  get table(): number {
    return this.record + PortRecord.table;
  }

  get is_sealed(): boolean {
    return words[this.record + PortRecord.sealed] !== 0;
  }

  free_scratch(): void {
    give_block(this.events, EVENT_CAPACITY * Event.words);
    give_block(this.key, KEY_WORDS);
    give_record(this.descriptor);
    give_record(this.body);
  }

  /** Whether the transport still has messages or transfers to move. */
  has_pending(): boolean {
    return this.net !== 0 && !this.closed && native.endpoint_pending(this.net) !== 0;
  }

  /** The record of a remote device, made on first contact. */
  peer(rank: number, thread: number, uid: number): PeerRef {
    const place = (rank + thread * 17 + uid * 5) & (RECENT - 1);
    const hit = this.recent[place] as PeerRef;
    const is_hit =
      hit !== 0 &&
      words[hit + Link.key1] === rank &&
      words[hit + Link.key2] === thread &&
      words[hit + Link.key3] === uid;
    return is_hit ? hit : this.look_up(place, rank, thread, uid);
  }

  private look_up(place: number, rank: number, thread: number, uid: number): PeerRef {
    const peer =
      find<PeerRef>(this.table, Entry.peer, rank, thread, uid) || this.add_peer(rank, thread, uid);
    this.recent[place] = peer;
    return peer;
  }

  /** A peer record that lookups do not find yet. */
  new_peer(rank: number, thread: number, uid: number): PeerRef {
    const peer = blank_record<PeerRef>();
    words[peer + Peer.copy_limit] = -1;
    words[peer + Peer.credit] = WINDOW;
    words[peer + Peer.port] = this.record;
    words[peer + Peer.rank] = rank;
    words[peer + Peer.thread] = thread;
    words[peer + Peer.uid] = uid;
    append(this.record + PortRecord.peers, peer);
    return peer;
  }

  add_peer(rank: number, thread: number, uid: number): PeerRef {
    const peer = this.new_peer(rank, thread, uid);
    set_key(peer, Entry.peer, rank, thread, uid);
    insert(this.table, peer);
    return peer;
  }

  /** Puts a peer on the list that each progress works through. */
  mark_busy(peer: PeerRef): void {
    if (words[peer + Peer.busy] !== 0) return;
    words[peer + Peer.busy] = 1;
    words[peer + Peer.next_busy] = words[this.record + PortRecord.busy];
    words[this.record + PortRecord.busy] = peer;
  }
}
