// The two directions of a stream, and how it ends.
//
// Each direction ends with a FIN from its sender, `end` or `cut`, which also says that none
// of its puts is still landing. A receiver that closes earlier says `stop`, and keeps its memory
// open to the peer until the FIN comes.
import type * as lci from "../index.ts";
import { type ThreadAddress, watch_and_ping } from "../layer/peers.ts";
import { type Waiter, WaitList } from "../layer/waiter.ts";
import type { Dispatcher } from "./dispatcher.ts";
import { Inbound } from "./inbound.ts";
import { Link } from "./link.ts";
import { Outbound, type Sending } from "./outbound.ts";
import type { Mode } from "./protocol.ts";
import { Kind, kind_in } from "./wire.ts";

/** What was settled when a stream was made. */
export interface StreamAttributes {
  /** The port that was listened on. */
  port: number;
  mode: Mode;
  /** Whether it keeps the boundaries between sends. */
  messages: boolean;
  /** The bytes of this end's ring. */
  ring_size: number;
  /** Whether this end's large sends wait a moment for the buffer of a receive. */
  patient: boolean;
}

/** How often a finalising peer must have progressed before its silence is taken for no listener. */
const PINGS = 3;

export class Connection {
  readonly attributes: StreamAttributes;
  readonly id: number;
  readonly link: Link;
  readonly inbound: Inbound;
  /** There once the peer has said where its ring is. */
  outbound: Outbound | undefined = undefined;
  /** Why this end may be used no more. */
  closed: lci.LciError | undefined = undefined;
  /** For the end that connects: gets the listener's answer, or else why none will come. */
  on_answer: ((answer: lci.Status | lci.LciError) => void) | undefined = undefined;
  /** For the end that connects: the peer is finalising, and has had its chance to answer. */
  on_no_answer: (() => void) | undefined = undefined;
  /** Called once, when nothing more can be sent. It must not use the stream. */
  on_send_failure: (() => void) | undefined = undefined;
  /** Neither direction has anything more to do. */
  is_over = false;
  /** Resolved once the peer sends no more. Unlike a receive, it takes no bytes. */
  end_waiter: Waiter<void> | undefined = undefined;
  readonly #pings = { sent: 0, seen: 0 };
  /** Whether the peer is known to wait in finalisation. */
  #is_peer_finalising = false;
  /** Why the peer cannot learn of a shutdown. */
  #gone: lci.LciError | undefined = undefined;
  #end_watch: (() => void) | undefined = undefined;
  readonly #shutdowns = new WaitList<undefined>();
  readonly #closings = new WaitList<undefined>();

  constructor(dispatcher: Dispatcher, peer: ThreadAddress, attributes: StreamAttributes) {
    this.attributes = attributes;
    this.link = new Link(dispatcher, peer);
    this.inbound = new Inbound(this.link, attributes, attributes.ring_size);
    this.id = dispatcher.add_route((status) => this.#on_arrival(status));
  }

  watch(): void {
    this.#end_watch = watch_and_ping(
      this.link.peer,
      (error) => this.#on_peer_gone(error),
      () => this.#ping_finalising_peer(),
    );
  }

  open(remote_id: number, ring: lci.Rmr): void {
    this.link.remote_id = remote_id;
    this.outbound = new Outbound(this.link, this.attributes, ring, () => this.advance());
  }

  /** Does all that can be done now. Every change ends with this, and it may be re-entered. */
  advance(blocked?: Sending): void {
    const { inbound, outbound } = this;
    inbound.advance();
    outbound?.advance(blocked);
    if (inbound.receiver.is_ended) this.end_waiter?.resolve();
    if (outbound?.error) {
      this.on_send_failure?.();
      this.on_send_failure = undefined;
    }
    if (outbound?.is_over ?? inbound.is_over) {
      const failure = outbound?.has_lost_bytes ? outbound.error : this.#gone;
      if (failure) this.#shutdowns.reject_all(failure);
      else this.#shutdowns.resolve_all(undefined);
      this.#closings.resolve_all(undefined);
      if (inbound.is_over) this.#forget();
    }
    this.link.dispatcher.settle();
  }

  shut_down(waiter: Waiter<undefined>): void {
    (this.outbound as Outbound).is_shut = true;
    waiter.rank = this.link.peer.rank;
    this.#shutdowns.add(waiter);
    this.advance();
  }

  /** What was posted is still sent, unless the waiter gives up. */
  close(waiter?: Waiter<undefined>): void {
    this.closed ??= this.link.error("LCI_FREED", "the stream is closed; connect anew");
    (this.outbound as Outbound).is_shut = true;
    if (waiter !== undefined) {
      waiter.rank = this.link.peer.rank;
      this.#closings.add(waiter);
      waiter.on_give_up = () => this.abort("as its close was given up");
    }
    this.inbound.stop(this.closed);
    this.advance();
  }

  abort(cause: string): void {
    const error = this.link.error("LCI_FREED", `the stream was aborted ${cause}; connect anew`);
    this.closed ??= error;
    this.outbound?.fail(error);
    this.inbound.stop(error);
    this.advance();
  }

  /** Ends only the receiving direction. */
  stop_receiving(): void {
    this.inbound.stop(this.link.error("LCI_FREED", "its readable side was cancelled"));
    this.advance();
  }

  /** Ends only the sending direction, so that the peer gets an error in place of the end. */
  cut_sending(): void {
    this.outbound?.fail(this.link.error("LCI_FREED", "its writable side was aborted"));
    this.advance();
  }

  /** For a stream that never opened, or whose peer has gone. */
  end(error: lci.LciError): void {
    this.inbound.end(error);
    this.outbound?.fail(error);
    this.advance();
  }

  /** Only the finalising end knows whether it has more to do, and its answer comes after its bytes. */
  #ping_finalising_peer(): void {
    const { inbound, outbound, link } = this;
    const pings = this.#pings;
    this.#is_peer_finalising = true;
    if (outbound !== undefined) {
      if (inbound.receiver.receives.length > 0 || this.end_waiter?.is_over === false)
        link.tell(Kind.recv_waiting);
      if (outbound.sender.sends.length > 0) link.tell(Kind.send_waiting);
    } else if (pings.seen === PINGS) {
      this.on_no_answer?.();
    } else if (pings.seen === pings.sent) {
      pings.sent++;
      link.dispatcher.ping(link.peer, () => pings.seen++);
    }
  }

  /** Gives up a direction in which the peer waits, if this thread has nothing left for it. */
  #on_peer_waiting(kind: number, outbound: Outbound): void {
    const { inbound, link } = this;
    const give_up = () => {
      const problem = "its peer waited while this thread was finalising; close it before that";
      const error = link.error("LCI_CANCELLED", problem);
      if (kind === Kind.send_waiting && inbound.receiver.receives.length === 0) inbound.stop(error);
      if (kind === Kind.recv_waiting && outbound.sender.sends.length === 0 && !outbound.is_shut)
        outbound.fail(error);
      this.advance();
    };
    link.dispatcher.if_idle(give_up);
  }

  #peer_error(event: string): lci.LciError {
    const problem = this.#is_peer_finalising
      ? `the peer is finalising, and ${event}`
      : `the peer ${event}`;
    return this.link.error("LCI_PEER_FAILED", problem);
  }

  #on_peer_gone(error: lci.LciError): void {
    const is_finalised = error.code === "LCI_CANCELLED";
    if (this.outbound?.is_over === false) this.#gone = error;
    this.inbound.end(error);
    if (is_finalised) {
      this.closed ??= this.link.error("LCI_FREED", "its runtime was finalised");
      this.inbound.stop(error);
    }
    this.#answer(error);
    this.end(error);
  }

  #answer(answer: lci.Status | lci.LciError): void {
    this.on_answer?.(answer);
    this.on_answer = undefined;
  }

  #forget(): void {
    this.is_over = true;
    this.link.dispatcher.routes.delete(this.id);
    this.#end_watch?.();
  }

  #on_arrival(arrived: lci.Status): void {
    const { link } = this;
    if (arrived.rank !== link.peer.rank || arrived.thread !== link.peer.thread) return;
    try {
      for (let status = link.in_turn(arrived); status; status = link.next_in_order())
        if (!this.#handle(status)) throw new RangeError("an impossible message");
    } catch (error) {
      const problem = `the peer sent ${(error as Error).message}; run one release on all ranks`;
      const failure = link.error("LCI_PEER_FAILED", problem);
      this.#answer(failure);
      if (this.outbound !== undefined) link.tell(Kind.stop);
      this.end(failure);
    }
    this.advance();
  }

  /** False if the message breaks the protocol. */
  #handle(status: lci.Status): boolean {
    const { inbound, outbound, link } = this;
    const kind = kind_in(status.tag as number);
    const payload = status.buffer as Uint8Array;
    if (outbound === undefined) {
      if (kind !== Kind.accept && kind !== Kind.refuse) return false;
      this.#answer(status);
    } else if (kind <= Kind.indirect_ending) {
      return inbound.on_transfer(kind, status.size);
    } else if (kind === Kind.ack) {
      return outbound.on_ack(payload);
    } else if (kind === Kind.advert) {
      outbound.on_advert(payload);
    } else if (kind === Kind.pull) {
      outbound.sender.on_pull();
    } else if (kind === Kind.pause) {
      inbound.receiver.on_pause();
    } else if (kind === Kind.local) {
      link.is_local = true;
    } else if (kind === Kind.recv_waiting || kind === Kind.send_waiting) {
      this.#on_peer_waiting(kind, outbound);
    } else if (kind === Kind.end) {
      inbound.end();
    } else if (kind === Kind.stop) {
      outbound.fail(this.#peer_error("has closed the stream"));
    } else if (kind === Kind.lost || kind === Kind.cut) {
      inbound.on_gap(this.#peer_error("broke the stream off before its end"));
      if (kind === Kind.cut) inbound.end();
    } else {
      return false;
    }
    return true;
  }
}
