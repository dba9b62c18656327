// Puts, gets and flushes, at the thread that posts them.
import * as lci from "../index.ts";
import { error_in } from "../layer/errors.ts";
import type { Limits } from "../layer/waiting.ts";
import { ignore, type Link, type Peer } from "./link.ts";
import {
  copy_payload,
  credit_for,
  data_tag,
  Flag,
  HEADER_BYTES,
  type Header,
  header,
  Kind,
  LAST_ID,
  NO_ID,
  Outcome,
  show_address,
} from "./wire.ts";

/** One put, get or flush. */
export interface Access {
  readonly operation: string;
  readonly peer: Peer;
  readonly address: lci.Tag;
  readonly head: Header;
  readonly bytes: Uint8Array;
  /** Null once it has ended. One that was given up stays listed until the target has answered. */
  on_end: ((error: lci.LciError | undefined) => void) | null;
  /** How many of its reply and its data are still to come. */
  left: number;
  error: lci.LciError | undefined;
  disarm: (() => void) | undefined;
}

const REFUSALS: Record<number, [lci.LciErrorCode, string]> = {
  [Outcome.no_buffer]: ["LCI_LIMIT", 'has no buffer; try again, or use if_no_buffer("wait")'],
  [Outcome.closed]: ["LCI_FREED", "is closed"],
  [Outcome.rewound]: ["LCI_CANCELLED", "was rewound while this waited; post it again"],
  [Outcome.no_such_epoch]: ["LCI_OUT_OF_BOUNDS", "keeps no completed buffer of that epoch"],
  [Outcome.not_received]: ["LCI_CANCELLED", "lost its buffer during the transfer"],
  [Outcome.finalising]: ["LCI_PEER_FAILED", "has no buffer, and its thread is finalising"],
};

function refusal(operation: string, rank: number, address: lci.Tag, reply: Header): lci.LciError {
  const [code, problem] = REFUSALS[reply.offset] ?? [
    "LCI_OUT_OF_BOUNDS",
    `has a buffer of ${reply.size} bytes, and this reaches outside it`,
  ];
  const message = `${operation} with rank ${rank}: ${show_address(address)} ${problem}`;
  return new lci.LciError(code, message, { rank });
}

export class Origin {
  readonly #link: Link;
  readonly #accesses = new Map<number, Access>();
  /** By peer, the first refusal of an unconfirmed put that no flush has reported. */
  readonly #unreported = new Map<Peer, lci.LciError>();
  #last_id = NO_ID;

  constructor(link: Link) {
    this.#link = link;
  }

  /** Spends the credit to send a put with its data, if there is enough. */
  takes_eagerly(peer: Peer, size: number): boolean {
    if (size > this.#link.eager_limit || peer.credit < credit_for(size)) return false;
    peer.credit -= credit_for(size);
    return true;
  }

  start(access: Access, limits: Limits): void {
    const link = this.#link;
    const { peer, head, bytes } = access;
    do this.#last_id = (this.#last_id % LAST_ID) + 1;
    while (this.#accesses.has(this.#last_id));
    head.id = this.#last_id;
    this.#accesses.set(head.id, access);
    if (limits.timeout !== undefined || limits.signal !== undefined)
      access.disarm = link.arm(limits, (error) => this.give_up(access, error));
    const on_step = (error: lci.LciError | undefined) => this.#step(access, error);
    // For all but an unconfirmed put, the reply is the step, and sending counts only if it fails.
    const on_sent =
      head.flags & Flag.confirm
        ? (error: lci.LciError | undefined) => error && on_step(error)
        : on_step;
    const is_rendezvous = head.kind === Kind.put_rendezvous;
    // What can be given up is sent from a copy, so that the buffer is free at once when it is.
    const data = is_rendezvous && access.disarm !== undefined ? new Uint8Array(bytes) : bytes;
    access.left = is_rendezvous ? 2 : 1;
    link.tell(peer, access.address, head, head.kind === Kind.put ? bytes : null, on_sent);
    if (is_rendezvous) link.send(peer, data_tag(head.kind, link.thread, head.id), data, on_step);
  }

  give_up(access: Access, error: lci.LciError): void {
    if (access.on_end === null) return;
    const { peer, address, head } = access;
    const cancellation = header(Kind.cancel, 0, head.id, 0, 0);
    this.#link.later(() => this.#link.tell(peer, address, cancellation, null, ignore));
    this.#end(access, error_in(access.operation, error));
  }

  on_reply(peer: Peer, address: lci.Tag, reply: Header, frame: Uint8Array): void {
    const is_refused = reply.offset !== Outcome.ok;
    if (reply.id === NO_ID) {
      if (!this.#unreported.has(peer))
        this.#unreported.set(peer, refusal("put", peer.rank, address, reply));
      return;
    }
    const access = this.#accesses.get(reply.id);
    if (access?.peer !== peer) return;
    const { kind } = access.head;
    if (is_refused) access.error = refusal(access.operation, peer.rank, address, reply);
    else if (kind === Kind.flush && access.on_end !== null) {
      access.error = this.#unreported.get(peer);
      this.#unreported.delete(peer);
    } else if (kind === Kind.get || kind === Kind.get_past) this.#fetch(access, frame);
    this.#step(access, undefined);
  }

  /** The puts, gets and flushes that have not ended. */
  pending(): Access[] {
    return [...this.#accesses.values()].filter(({ on_end }) => on_end !== null);
  }

  on_gone(peer: Peer, error: lci.LciError): void {
    this.#unreported.delete(peer);
    for (const access of this.#accesses.values())
      if (access.peer === peer) this.#step(access, error);
  }

  on_finalised(error: lci.LciError): void {
    for (const access of this.#accesses.values()) this.#step(access, error);
    for (const { message } of this.#unreported.values())
      process.emitWarning(`${message}. No flush asked about this unconfirmed put`, "LciWarning");
  }

  #fetch(access: Access, frame: Uint8Array): void {
    const link = this.#link;
    const { peer, head, bytes } = access;
    const land = (copy: () => void) => {
      if (access.on_end === null) return;
      if (bytes.length === head.size) copy();
      else access.error = lci.idiom.invalid("get", "its buffer was transferred while in use");
    };
    if (frame.length === HEADER_BYTES + head.size) {
      land(() => copy_payload(frame, bytes, 0));
      return;
    }
    const tag = data_tag(head.kind, link.thread, head.id);
    if (access.on_end === null) {
      link.later(() => link.decline(peer, tag));
      return;
    }
    const is_direct = access.disarm === undefined && bytes.length === head.size;
    const landing = is_direct ? bytes : new Uint8Array(head.size);
    access.left++;
    link.later(() =>
      link.receive(peer, tag, landing, (error) => {
        if (!is_direct && error === undefined) land(() => bytes.set(landing));
        this.#step(access, error);
      }),
    );
  }

  /** An error from the core means that nothing more will come. */
  #step(access: Access, error: lci.LciError | undefined): void {
    if (access.left === 0) return;
    access.left = error === undefined ? access.left - 1 : 0;
    if (access.left > 0) return;
    this.#accesses.delete(access.head.id);
    this.#end(access, access.error ?? (error && error_in(access.operation, error)));
  }

  #end(access: Access, error: lci.LciError | undefined): void {
    const { on_end } = access;
    if (on_end === null) return;
    access.on_end = null;
    access.disarm?.();
    on_end(error);
  }
}
