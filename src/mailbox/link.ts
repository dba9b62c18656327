// A thread's messages to other threads' mailboxes. Whatever may run the user's code, or re-enter
// the layer, is put off with `later` until the layer's state is whole.
import * as lci from "../index.ts";
import { Handlers } from "../layer/handlers.ts";
import { layer_id } from "../layer/ids.ts";
import { List } from "../layer/list.ts";
import type { Limits } from "../layer/waiting.ts";
import { watch_peer } from "../layer/watch.ts";
import { CREDIT_BYTES, HEADER_BYTES, type Header, read_header, write_header } from "./wire.ts";

const ID = layer_id("mailbox");
const NOTHING = new Uint8Array(0);
/** No send has this tag, so a receive for it is a timer that runs on progress. */
const TIMER_TAG = Number.MAX_SAFE_INTEGER;

type OnEnd = (error: lci.LciError | undefined) => void;

function key_of(rank: number, thread: number): number {
  return thread * 2 ** 31 + rank;
}

/** Another thread, or this one, as origin and as target. */
export class Peer {
  readonly rank: number;
  readonly thread: number;
  readonly key: number;
  is_gone = false;
  /** Whether anything has come from it, which shows that it uses mailboxes. */
  is_heard = false;
  /** Pings that its progress has come across, and whether one is on the way. */
  pings_seen = 0;
  is_ping_in_flight = false;
  /** The last round of pings at which it was finalising, with nothing more to put. */
  idle_at = -1;
  /** What this thread may still send it eagerly. */
  credit = CREDIT_BYTES;
  /** The credit that it has not been given back yet. */
  owed = 0;
  /** Its puts here: how many have come, and how many are neither placed nor refused. */
  puts = 0;
  open_puts = 0;
  /** Its flushes, each with the last put that it covers and the number that are open. */
  flushes: { id: number; through: number; left: number }[] = [];

  constructor(rank: number, thread: number) {
    this.rank = rank;
    this.thread = thread;
    this.key = key_of(rank, thread);
  }
}

export interface LinkEvents {
  /** The frame is only lent. */
  on_message(peer: Peer, address: lci.Tag, head: Header, frame: Uint8Array): void;
  on_gone(peer: Peer, error: lci.LciError): void;
  on_finalised(error: lci.LciError): void;
}

export class Link {
  readonly rank = lci.get_rank_me();
  readonly thread = lci.get_thread_me();
  readonly rank_n = lci.get_rank_n();
  readonly eager_limit = lci.get_max_bcopy_size() - HEADER_BYTES;
  readonly handlers = new Handlers();
  is_finalised = false;
  /** How many rounds of pings there have been. */
  ping_round = 0;
  readonly #events: LinkEvents;
  readonly #peers = new Map<number, Peer>();
  readonly #effects = new List<() => void>();
  readonly #engine = lci.alloc_matching_engine_x().uid(ID)();
  readonly #ended = lci
    .alloc_handler_x(({ user_context, error, buffer }) => {
      if (buffer === this.#scratch) this.#is_scratch_free = true;
      (user_context as OnEnd)(error);
      this.settle();
    })
    .urgent(true)();
  readonly #post = lci
    .post_am_x(0, NOTHING, ID, this.#ended)
    .comp_semantic("sent")
    .allow_retry(false);
  readonly #send = lci
    .post_send_x(0, NOTHING, 0, this.#ended)
    .matching_engine(this.#engine)
    .protocol("rendezvous")
    .allow_retry(false);
  readonly #receive = lci.post_recv_x(0, NOTHING, 0, this.#ended).matching_engine(this.#engine);
  /** Messages are built here, except while the core still has the last one. */
  readonly #scratch = new Uint8Array(HEADER_BYTES + this.eager_limit);
  #is_scratch_free = true;

  constructor(events: LinkEvents) {
    this.#events = events;
    this.later(() => {
      this.peer(this.rank, this.thread);
      const handler = lci
        .alloc_handler_x((status) => this.#arrive(status))
        .urgent(true)
        .zero_copy_am(true)();
      lci.register_rcomp_x(handler).rcomp(ID)();
    });
  }

  later(effect: () => void): void {
    this.#effects.push(effect);
  }

  /** Runs what was put off. Every entry into the layer ends with this. */
  settle(): void {
    try {
      while (this.#effects.size > 0) this.#effects.shift()?.();
    } finally {
      // The user's handler may have thrown.
      if (this.#effects.size > 0) this.settle();
    }
  }

  /** The peer, which is watched from now on. */
  peer(rank: number, thread: number): Peer {
    return this.#peers.get(key_of(rank, thread)) ?? this.#add_peer(new Peer(rank, thread));
  }

  /** Sends a message, and calls `on_end` once it needs no more progress from this thread. */
  tell(
    peer: Peer,
    address: lci.Tag,
    head: Header,
    payload: Uint8Array | null,
    on_end: OnEnd,
  ): void {
    if (this.is_finalised) return;
    const size = HEADER_BYTES + (payload?.length ?? 0);
    const frame = this.#is_scratch_free ? this.#scratch : new Uint8Array(size);
    this.#is_scratch_free = false;
    write_header(frame, head);
    if (payload !== null) frame.set(payload, HEADER_BYTES);
    const post = this.#post.rank(peer.rank).remote_thread(peer.thread).tag(address);
    post.buffer(frame).size(size).user_context(on_end);
    if (
      !post
        .allow_posted(on_end !== null)()
        .is_done()
    )
      return;
    if (frame === this.#scratch) this.#is_scratch_free = true;
    on_end(undefined);
  }

  /** Calls `on_seen` once the peer's progress has come across it, with or without mailboxes. */
  ping(peer: Peer, head: Header, on_seen: OnEnd): void {
    const frame = new Uint8Array(HEADER_BYTES);
    write_header(frame, head);
    const post = lci.post_am_x(peer.rank, frame, ID, this.#ended).remote_thread(peer.thread);
    this.#start(post.comp_semantic("network").allow_retry(false).user_context(on_seen), on_seen);
  }

  /** Sends data that stays here until the peer has a place for it. */
  send(peer: Peer, tag: number, bytes: Uint8Array, on_end: OnEnd): void {
    if (this.is_finalised) return;
    const send = this.#send.rank(peer.rank).remote_thread(peer.thread).tag(tag);
    this.#start(() => send.buffer(bytes).user_context(on_end)(), on_end);
    send.buffer(NOTHING).user_context(undefined);
  }

  receive(peer: Peer, tag: number, bytes: Uint8Array, on_end: OnEnd): void {
    if (this.is_finalised) return;
    const receive = this.#receive.rank(peer.rank).remote_thread(peer.thread).tag(tag);
    this.#start(() => receive.buffer(bytes).user_context(on_end)(), on_end);
    receive.buffer(NOTHING).user_context(undefined);
  }

  /** Lets the peer's send end without taking its data. */
  decline(peer: Peer, tag: number): void {
    this.receive(peer, tag, NOTHING, ignore);
  }

  /** Calls `on_limit` during progress, unless the function that this gives is called first. */
  arm({ timeout, signal }: Limits, on_limit: (error: lci.LciError) => void): () => void {
    let is_armed = true;
    // It names this very thread, so that no other's death ends it.
    const timer = lci
      .post_recv_x(this.rank, NOTHING, TIMER_TAG, this.#ended)
      .remote_thread(this.thread)
      .matching_engine(this.#engine)
      .timeout(timeout)
      .signal(signal)
      .user_context((error: lci.LciError) => is_armed && on_limit(error))();
    return () => {
      is_armed = false;
      this.later(() => this.is_finalised || lci.cancel(timer));
    };
  }

  /** A buffer that was transferred since it was given makes the post throw. */
  #start(post: () => lci.Status, on_end: OnEnd): void {
    let status: lci.Status;
    try {
      status = post();
    } catch (error) {
      if (!(error instanceof lci.LciError)) throw error;
      on_end(error);
      return;
    }
    if (status.is_done()) on_end(undefined);
  }

  #add_peer(peer: Peer): Peer {
    this.#peers.set(peer.key, peer);
    this.later(
      () =>
        this.is_finalised ||
        watch_peer(peer.rank, peer.thread, (error) => this.#on_peer_gone(peer, error)),
    );
    return peer;
  }

  #on_peer_gone(peer: Peer, error: lci.LciError): void {
    if (this.is_finalised) return;
    if (error.code === "LCI_PEER_FAILED") {
      // Its thread index may come back, as a new peer.
      this.#peers.delete(peer.key);
      peer.is_gone = true;
      this.#events.on_gone(peer, error);
    } else {
      this.is_finalised = true;
      this.#events.on_finalised(error);
    }
    this.settle();
  }

  #arrive(status: lci.Status): void {
    const { rank, thread, tag, buffer } = status;
    const frame = buffer as Uint8Array;
    if (!this.is_finalised && frame.length >= HEADER_BYTES)
      this.#events.on_message(this.peer(rank, thread), tag, read_header(frame), frame);
    status.release();
    this.settle();
  }
}

export function ignore(): void {}
