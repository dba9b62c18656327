// Puts, gets and flushes, at the thread that posts them.
import * as lci from "../index.ts";
import { error_in } from "../layer/errors.ts";
import { Waiter } from "../layer/waiter.ts";
import { ignore, type Link, NOTHING, type Peer } from "./link.ts";
import {
  copy_payload,
  credit_for,
  data_tag,
  Flag,
  HEADER_BYTES,
  type Header,
  header,
  id_in,
  Kind,
  LAST_ID,
  NO_ID,
  Outcome,
  offset_in,
  show_address,
} from "./wire.ts";

const { Deque, make_status } = lci.idiom;

/** One put, get or flush. */
export interface Access {
  /** One that was given up stays listed until the target has answered. */
  readonly waiter: Waiter<lci.Status>;
  /** Its status if it succeeds. */
  readonly result: lci.Status;
  readonly peer: Peer;
  readonly head: Header;
  readonly bytes: Uint8Array;
  /** How many of its reply and its data are still to come. */
  left: number;
  error: lci.LciError | undefined;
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
  return new lci.LciError(code, `${show_address(address)} ${problem}`, { operation, rank });
}

export class Origin {
  readonly #link: Link;
  readonly #accesses = new Map<number, Access>();
  /** By peer, the first refusal of an unconfirmed put that no flush has reported. */
  readonly #unreported = new Map<Peer, lci.LciError>();
  /** The fast puts that are not confirmed yet, oldest first. */
  readonly #fast_puts = new Deque<Pick<Access, "peer" | "result" | "head"> & { comp: lci.Comp }>();
  #last_id = NO_ID;

  constructor(link: Link) {
    this.#link = link;
  }

  /** Whether a put may go with its data. */
  is_eager(peer: Peer, size: number): boolean {
    return size <= this.#link.eager_limit && peer.credit >= credit_for(size);
  }

  #next_id(): number {
    do this.#last_id = (this.#last_id % LAST_ID) + 1;
    while (this.#accesses.size > 0 && this.#accesses.has(this.#last_id));
    return this.#last_id;
  }

  /** For an eager put that has a `comp` and no limit, which needs no `Access`. True if it is done. */
  put_fast(
    peer: Peer,
    result: lci.Status,
    comp: lci.Comp,
    head: Header,
    bytes: Uint8Array,
  ): boolean {
    const link = this.#link;
    const id = this.#next_id();
    const { flags } = head;
    head.id = id;
    peer.credit -= credit_for(head.size);
    const has_left = link.tell(peer, result.tag, head, bytes, (error) => {
      const is_step = error !== undefined || (flags & Flag.confirm) === 0;
      const access = is_step ? this.#accesses_by_id().get(id) : undefined;
      if (access !== undefined) this.#step(access, error);
    });
    if (has_left && (flags & Flag.confirm) === 0) return true;
    link.expect(comp);
    this.#fast_puts.push({ peer, result, head, comp });
    return false;
  }

  /** False, with nothing done, unless the reply confirms the oldest fast put. */
  confirm_fast(peer: Peer, frame: Uint8Array): boolean {
    const put = this.#fast_puts.peek();
    if (put?.peer !== peer || put.head.id !== id_in(frame) || offset_in(frame) !== Outcome.ok)
      return false;
    this.#fast_puts.shift();
    this.#link.signal(put.comp, put.result);
    return true;
  }

  /** Gives the fast puts what any other has, for all that is not a confirmation in order. */
  #accesses_by_id(): Map<number, Access> {
    while (this.#fast_puts.length > 0) {
      const { peer, result, head, comp } = this.#fast_puts.shift();
      const waiter = new Waiter<lci.Status>("put");
      waiter.on_end(() => {
        const error = waiter.outcome as lci.LciError;
        this.#link.signal(comp, waiter.has_failed ? make_status({ ...result, error }) : result);
      });
      const access = { waiter, result, peer, head, bytes: NOTHING, left: 1, error: undefined };
      waiter.on_give_up = () => this.#cancel(access);
      this.#accesses.set(head.id, access);
    }
    return this.#accesses;
  }

  #cancel({ peer, result, head }: Access): void {
    const link = this.#link;
    const cancellation = header(Kind.cancel, 0, head.id, 0, 0);
    link.later(() => link.tell(peer, result.tag, cancellation, null, ignore));
    link.settle_post();
  }

  start(access: Access): void {
    const link = this.#link;
    const { peer, head, bytes } = access;
    head.id = this.#next_id();
    this.#accesses.set(head.id, access);
    if (head.kind === Kind.put) peer.credit -= credit_for(head.size);
    const on_step = (error: lci.LciError | undefined) => this.#step(access, error);
    // For all but an unconfirmed put, the reply is the step, and sending counts only if it fails.
    const on_sent =
      head.flags & Flag.confirm
        ? (error: lci.LciError | undefined) => error && on_step(error)
        : on_step;
    const is_rendezvous = head.kind === Kind.put_rendezvous;
    // What can be given up is sent from a copy, so that the buffer is free at once when it is.
    const data = is_rendezvous && head.flags & Flag.cancellable ? new Uint8Array(bytes) : bytes;
    access.left = is_rendezvous ? 2 : 1;
    const payload = head.kind === Kind.put ? bytes : null;
    const frame =
      head.flags & Flag.cancellable
        ? new Uint8Array(HEADER_BYTES + (payload?.length ?? 0))
        : undefined;
    if (link.tell(peer, access.result.tag, head, payload, on_sent, frame)) on_sent(undefined);
    if (is_rendezvous) link.send(peer, data_tag(head.kind, link.thread, head.id), data, on_step);
    access.waiter.on_give_up = () => {
      // The message may still wait here for room, and the cancellation would then come too late.
      if (frame !== undefined) frame[0] |= Flag.cancelled;
      this.#cancel(access);
    };
  }

  on_reply(peer: Peer, address: lci.Tag, reply: Header, frame: Uint8Array): void {
    const is_refused = reply.offset !== Outcome.ok;
    if (reply.id === NO_ID) {
      if (!this.#unreported.has(peer))
        this.#unreported.set(peer, refusal("put", peer.rank, address, reply));
      return;
    }
    const access = this.#accesses_by_id().get(reply.id);
    if (access?.peer !== peer) return;
    const { kind } = access.head;
    if (is_refused) access.error = refusal(access.waiter.operation, peer.rank, address, reply);
    else if (kind === Kind.flush && !access.waiter.is_over) {
      access.error = this.#unreported.get(peer);
      this.#unreported.delete(peer);
    } else if (kind === Kind.get || kind === Kind.get_past) this.#fetch(access, frame);
    this.#step(access, undefined);
  }

  /** The puts, gets and flushes that have not ended. */
  pending(): Access[] {
    return [...this.#accesses_by_id().values()].filter(({ waiter }) => !waiter.is_over);
  }

  on_gone(peer: Peer, error: lci.LciError): void {
    this.#unreported.delete(peer);
    for (const access of this.#accesses_by_id().values())
      if (access.peer === peer) this.#step(access, error);
  }

  on_finalised(error: lci.LciError): void {
    for (const access of this.#accesses_by_id().values()) this.#step(access, error);
    for (const { message } of this.#unreported.values())
      process.emitWarning(`${message}. No flush asked about this unconfirmed put`, "LciWarning");
  }

  #fetch(access: Access, frame: Uint8Array): void {
    const link = this.#link;
    const { peer, head, bytes } = access;
    const land = (copy: () => void) => {
      if (access.waiter.is_over) return;
      if (bytes.length === head.size) copy();
      else access.error = lci.idiom.invalid("get", "its buffer was transferred while in use");
    };
    if (frame.length === HEADER_BYTES + head.size) {
      land(() => copy_payload(frame, bytes, 0));
      return;
    }
    const tag = data_tag(head.kind, link.thread, head.id);
    if (access.waiter.is_over) {
      link.later(() => link.decline(peer, tag));
      return;
    }
    const is_direct = (head.flags & Flag.cancellable) === 0 && bytes.length === head.size;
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
    const { waiter } = access;
    const failure = access.error ?? (error && error_in(waiter.operation, error));
    if (failure === undefined) waiter.resolve(access.result);
    else waiter.reject(failure);
  }
}
