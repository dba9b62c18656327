// A thread's messages to and from other threads' mailboxes.
import * as lci from "../index.ts";
import { Completions } from "../layer/completions.ts";
import { layer_id } from "../layer/ids.ts";
import { type ThreadAddress, watch_and_ping } from "../layer/peers.ts";
import {
  CREDIT_BYTES,
  Flag,
  frame_of,
  HEADER_BYTES,
  type Header,
  Kind,
  write_header,
  write_payload,
} from "./wire.ts";

/** Of the engine, and of the messages to a target, which keep their order. */
const ID = layer_id("mailbox");
/** Of the messages to an origin. */
export const ANSWER_ID = layer_id("mailbox", 1);
export const NOTHING = new Uint8Array(0);

export type OnEnd = (error: lci.LciError | undefined) => void;

export function key_of(rank: number, thread: number): number {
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
  /** The last ping that found it finalising, with nothing more to put. */
  idle_at = -1;
  /** What this thread may still send it eagerly. */
  credit = CREDIT_BYTES;
  /** The credit that it has not been given back yet. */
  owed = 0;
  /** Its messages, while they are held back to see whether a cancellation follows. */
  held: [address: lci.Tag, head: Header, frame: Uint8Array][] | null = null;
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
  on_message(peer: Peer, address: lci.Tag, frame: Uint8Array): void;
  /** Handles the messages that another thread has taken in. */
  catch_up(): void;
  on_gone(peer: Peer, error: lci.LciError): void;
  /** Called again and again while the peer is finalising. */
  on_finalising(peer: Peer): void;
  on_finalised(error: lci.LciError): void;
}

export class Link extends Completions {
  readonly rank = lci.get_rank_me();
  readonly thread = lci.get_thread_me();
  readonly rank_n = lci.get_rank_n();
  readonly eager_limit = lci.get_max_bcopy_size() - HEADER_BYTES;
  readonly device = lci.get_default_device();
  readonly engine = lci.alloc_matching_engine_x().uid(ID).shared(this.device.get_attr_shared())();

  is_finalised = false;
  /** Numbers the pings. */
  last_ping = 0;
  readonly #events: LinkEvents;
  readonly #peers = new Map<number, Peer>();
  #last_peer: Peer | undefined;
  /** The keys of those that have gone, and not been heard from since. */
  readonly #gone = new Set<number>();
  readonly #requests = lci
    .alloc_handler_x((status) => this.#arrive(status))
    .urgent(true)
    .zero_copy_am(true)();
  /** What has the id of requests, unless they wait for the next to have it. */
  #receiver: lci.Comp | undefined;
  #diversions = 0;
  readonly #ended = lci
    .alloc_handler_x(({ user_context, error, buffer }) => {
      if (buffer === this.#scratch) this.#is_scratch_free = true;
      (user_context as OnEnd)(error);
      this.settle();
    })
    .urgent(true)();
  readonly #post = lci.post_am_x(0, NOTHING, ID, this.#ended).allow_retry(false);
  readonly #send = lci
    .post_send_x(0, NOTHING, 0, this.#ended)
    .matching_engine(this.engine)
    .protocol("rendezvous")
    .allow_retry(false);
  readonly #receive = lci.post_recv_x(0, NOTHING, 0, this.#ended).matching_engine(this.engine);
  /** Messages are built here, except while the core still has the last one. */
  readonly #scratch = new Uint8Array(HEADER_BYTES + this.eager_limit);
  #is_scratch_free = true;

  constructor(events: LinkEvents) {
    super();
    this.#events = events;
    this.later(() => {
      this.peer(this.rank, this.thread);
      this.#receive_in(this.#requests);
      const answers = lci.alloc_handler_x((status) => this.#arrive(status)).urgent(true)();
      lci.register_rcomp_x(answers).rcomp(ANSWER_ID)();
    });
  }

  #receive_in(comp: lci.Comp): void {
    this.#receiver = comp;
    lci.register_rcomp_x(comp).rcomp(ID)();
  }

  /** Has requests go to a queue, once those that wait for the handler are handled; or to that again. */
  divert(queue: lci.CompletionQueue | null): void {
    const diversion = ++this.#diversions;
    if (this.#receiver !== undefined) lci.deregister_rcomp(ID);
    this.#receiver = undefined;
    if (queue === null) this.#receive_in(this.#requests);
    else lci.idiom.defer(() => diversion === this.#diversions && this.#receive_in(queue), true);
  }

  peers(): Iterable<Peer> {
    return this.#peers.values();
  }

  has_gone({ rank, thread }: ThreadAddress): boolean {
    return this.#gone.has(key_of(rank, thread));
  }

  /** The peer, which is watched from now on. */
  peer(rank: number, thread: number): Peer {
    const last = this.#last_peer;
    if (last !== undefined && last.rank === rank && last.thread === thread && !last.is_gone)
      return last;
    const peer = this.#peers.get(key_of(rank, thread)) ?? this.#add_peer(new Peer(rank, thread));
    this.#last_peer = peer;
    return peer;
  }

  /**
   * Sends a message. True if it needs no more progress from this thread; otherwise `on_end` is
   * called once that is so. With `frame`, it is built there, and the caller can still change it.
   */
  tell(
    peer: Peer,
    address: lci.Tag,
    head: Header,
    payload: Uint8Array | null,
    on_end: OnEnd,
    frame?: Uint8Array,
  ): boolean {
    if (this.is_finalised) return false;
    const size = HEADER_BYTES + (payload === null ? 0 : payload.length);
    const message = frame ?? (this.#is_scratch_free ? this.#scratch : new Uint8Array(size));
    write_header(message, head);
    if (payload !== null) write_payload(message, payload);
    const post = this.#post.rank(peer.rank).remote_thread(peer.thread).tag(address);
    post.remote_comp(head.kind === Kind.reply || head.kind === Kind.credit ? ANSWER_ID : ID);
    // What is confirmed ends with its reply, so it need not be known to have left.
    post.comp_semantic(head.flags & Flag.confirm ? undefined : "sent");
    if (post.buffer(message).size(size).user_context(on_end)().is_done()) return true;
    if (message === this.#scratch) this.#is_scratch_free = false;
    return false;
  }

  /** Calls `on_seen` once the peer's progress has come across it, with or without mailboxes. */
  ping(peer: Peer, head: Header, on_seen: OnEnd): void {
    const post = lci
      .post_am_x(peer.rank, frame_of(head), ID, this.#ended)
      .remote_thread(peer.thread);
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
    if (this.is_finalised) return peer;
    const ping = () => {
      this.#events.on_finalising(peer);
      this.settle();
    };
    watch_and_ping(peer, (error) => this.#on_peer_gone(peer, error), ping);
    return peer;
  }

  #on_peer_gone(peer: Peer, error: lci.LciError): void {
    if (this.is_finalised) return;
    this.#events.catch_up();
    if (error.code === "LCI_PEER_FAILED") {
      // Its thread index may come back, as a new peer.
      this.#peers.delete(peer.key);
      this.#gone.add(peer.key);
      peer.is_gone = true;
      this.#events.on_gone(peer, error);
    } else {
      this.is_finalised = true;
      this.#events.on_finalised(error);
    }
    this.settle();
  }

  heard_from(rank: number, thread: number): Peer {
    if (this.#gone.size > 0) this.#gone.delete(key_of(rank, thread));
    const peer = this.peer(rank, thread);
    peer.is_heard = true;
    return peer;
  }

  deliver(rank: number, thread: number, address: lci.Tag, frame: Uint8Array): void {
    if (!this.is_finalised && frame.length >= HEADER_BYTES)
      this.#events.on_message(this.heard_from(rank, thread), address, frame);
  }

  #arrive(status: lci.Status): void {
    this.deliver(status.rank, status.thread, status.tag, status.buffer as Uint8Array);
    status.release();
    this.settle();
  }
}

export function ignore(): void {}
