// Puts and gets at the thread that they name: finding their buffer, waiting for one, and answering.
import * as lci from "../index.ts";
import { error_in } from "../layer/errors.ts";
import { List, type ListNode } from "../layer/list.ts";
import type { Posting, Slot } from "./epochs.ts";
import { ignore, type Link, type OnEnd, type Peer } from "./link.ts";
import { CATCH_ALL, type Mailbox } from "./mailbox.ts";
import type { PlacerOwner } from "./placer_owner.ts";
import {
  CREDIT_BYTES,
  copy_payload,
  credit_for,
  data_tag,
  Flag,
  HEADER_BYTES,
  type Header,
  header,
  id_in,
  Kind,
  NO_ID,
  Outcome,
  offset_in,
  show_address,
} from "./wire.ts";

/** What becomes of puts to a closed mailbox. */
export type LaterPuts = "refuse" | "discard" | "wait";

const MAY_BE_CANCELLED = Flag.confirm | Flag.cancellable;

interface Request {
  readonly peer: Peer;
  readonly address: lci.Tag;
  readonly head: Header;
  /** Lent by the link, until the request has to wait. */
  frame: Uint8Array;
  /** Which of its origin's puts it is, or 0 for a get. */
  readonly serial: number;
  /** While it waits: its place at its address, and among those that the catch-all may take. */
  place: ListNode<Request> | null;
  unrouted_place: ListNode<Request> | null;
}

export class Target {
  /** Replies that have not left yet. */
  unsent = 0;
  /** While a progress thread places puts too. */
  placer: PlacerOwner | undefined = undefined;
  readonly #link: Link;
  readonly #boxes = new Map<lci.Tag, Mailbox>();
  readonly #closed = new Map<lci.Tag, LaterPuts>();
  readonly #waiting = new Map<lci.Tag, List<Request>>();
  readonly #unrouted = new List<Request>();
  /** The waiting ones again, by origin and id. */
  readonly #by_origin = new Map<Peer, Map<number, Request>>();
  readonly #on_sent = () => void this.unsent--;

  constructor(link: Link) {
    this.#link = link;
  }

  /** For all that reads or changes a mailbox from outside. `changed` is the one that it may change. */
  exclusively<R>(action: () => R, changed?: lci.Tag): R {
    const { placer } = this;
    if (placer === undefined) return action();
    if (!placer.is_locked) return placer.exclusively(() => this.exclusively(action, changed));
    if (changed !== undefined) placer.changed.add(changed);
    return action();
  }

  box_at(address: lci.Tag): Mailbox | undefined {
    return this.#boxes.get(address);
  }

  is_closed(address: lci.Tag): boolean {
    return this.#closed.has(address);
  }

  addresses(): lci.Tag[] {
    return [...this.#boxes.keys(), ...this.#closed.keys()];
  }

  open(box: Mailbox): void {
    const { address, overflow } = box.attributes;
    this.#boxes.set(address, box);
    this.#closed.delete(address);
    if (overflow) return;
    for (const { unrouted_place } of this.#waiting_at(address))
      if (unrouted_place !== null) this.#unrouted.remove(unrouted_place);
  }

  close(box: Mailbox, later_puts: LaterPuts): void {
    const { address } = box.attributes;
    box.close(
      new lci.LciError("LCI_FREED", `${box.name} was closed`, { operation: "post_buffer" }),
    );
    this.#boxes.delete(address);
    if (later_puts !== "wait" && address !== CATCH_ALL) this.#closed.set(address, later_puts);
    for (const request of this.#waiting_at(address)) {
      this.#stop_waiting(request);
      this.#route(request);
    }
  }

  refuse_waiting(box: Mailbox, outcome: number): void {
    for (const request of this.#waiting_for(box)?.to_array() ?? []) {
      this.#stop_waiting(request);
      this.#refuse(request, outcome);
    }
  }

  /** Gives a mailbox a buffer, and then what has been waiting for one. Gives the buffer's epoch. */
  post(box: Mailbox, posting: Posting): number {
    const epoch = box.post(posting);
    const queue = this.#waiting.size === 0 ? undefined : this.#waiting_for(box);
    while (queue?.first !== undefined && this.#place(box, queue.first));
    box.report_sender_failure();
    return epoch;
  }

  /** For a put that has its data and no limit. False, with nothing done, unless it fits a buffer. */
  place_fast(peer: Peer, address: lci.Tag, frame: Uint8Array): boolean {
    const box = this.#boxes.get(address);
    const slot = box?.epochs.active;
    if (box === undefined || slot === undefined || !slot.is_intact()) return false;
    const size = frame.length - HEADER_BYTES;
    const offset = box.appends ? slot.end : offset_in(frame);
    if (offset + size > slot.capacity) return false;
    this.placer?.changed.add(address);
    box.add(slot, peer, address, offset, size);
    copy_payload(frame, slot.posting.bytes, offset);
    if (frame[0] & Flag.confirm) this.#reply(peer, address, id_in(frame), Outcome.ok);
    this.#give_credit(peer, size);
    if (slot.count >= slot.posting.threshold) box.epochs.seal();
    return true;
  }

  on_access(peer: Peer, address: lci.Tag, head: Header, frame: Uint8Array): void {
    const is_put = head.kind <= Kind.put_rendezvous;
    if (head.kind === Kind.put && (head.flags & Flag.placed) === 0)
      head.size = frame.length - HEADER_BYTES;
    if (is_put) peer.open_puts++;
    const serial = is_put ? ++peer.puts : 0;
    const request = { peer, address, head, frame, serial, place: null, unrouted_place: null };
    if (head.flags & Flag.cancelled) this.#drop(request);
    else if (head.kind === Kind.get_past) this.#read_past(request);
    else this.#route(request);
  }

  on_flush(peer: Peer, id: number): void {
    if (peer.open_puts === 0) this.#reply(peer, 0, id, Outcome.ok);
    else peer.flushes.push({ id, through: peer.puts, left: peer.open_puts });
  }

  on_cancel(peer: Peer, id: number): void {
    const request = this.#by_origin.get(peer)?.get(id);
    if (request !== undefined) this.#drop(request);
  }

  /** Its origin has given it up, so no flush is to hear of it. */
  #drop(request: Request): void {
    this.#stop_waiting(request);
    this.#refuse(request, request.head.flags & Flag.confirm ? Outcome.no_buffer : Outcome.ok);
  }

  boxes(): Iterable<Mailbox> {
    return this.#boxes.values();
  }

  /** Gives a function that refuses what the peer is waiting for now, if it still is by then. */
  refusal_of(peer: Peer): () => void {
    // An unconfirmed put holds up nobody but a flush.
    const waiting = [...this.#waiting.values()]
      .flatMap((queue) => queue.to_array())
      .filter(
        (it) => it.peer === peer && (it.head.flags & Flag.confirm || peer.flushes.length > 0),
      );
    return () => {
      for (const request of waiting.filter(({ place }) => place?.list)) {
        this.#stop_waiting(request);
        this.#refuse(request, Outcome.finalising);
      }
    };
  }

  on_gone(peer: Peer, error: lci.LciError): void {
    // Puts whose data is here can still be delivered.
    for (const request of this.#by_origin.get(peer)?.values() ?? [])
      if (request.head.kind !== Kind.put) this.#stop_waiting(request);
    this.#by_origin.delete(peer);
    for (const [address, box] of this.#boxes)
      this.exclusively(() => box.on_gone(peer, error), address);
  }

  on_finalised(error: lci.LciError): void {
    for (const box of this.#boxes.values()) box.close(error_in("post_buffer", error));
    for (const [address, queue] of this.#waiting) {
      const lost = queue.to_array().filter(({ head }) => (head.flags & Flag.confirm) === 0).length;
      if (lost === 0) continue;
      const where = `${show_address(address)} of rank ${this.#link.rank}`;
      process.emitWarning(`${where} never had a buffer for ${lost} of its puts`, "LciWarning");
    }
  }

  #waiting_at(address: lci.Tag): Request[] {
    return this.#waiting.get(address)?.to_array() ?? [];
  }

  #waiting_for({ attributes: { address } }: Mailbox): List<Request> | undefined {
    return address === CATCH_ALL ? this.#unrouted : this.#waiting.get(address);
  }

  #route(request: Request): void {
    const { address, head } = request;
    const box = this.#boxes.get(address);
    if (box !== undefined && this.#place(box, request)) return;
    const closed = box === undefined ? this.#closed.get(address) : undefined;
    if (closed !== undefined) {
      const is_quiet = closed === "discard" && head.kind !== Kind.get;
      this.#refuse(request, is_quiet ? Outcome.ok : Outcome.closed);
      return;
    }
    const is_unrouted = head.kind !== Kind.get && (box?.attributes.overflow ?? true);
    const catch_all = is_unrouted ? this.#boxes.get(CATCH_ALL) : undefined;
    if (catch_all !== undefined && this.#place(catch_all, request)) return;
    if (head.flags & Flag.may_wait) this.#keep_waiting(request, is_unrouted);
    else this.#refuse(request, Outcome.no_buffer);
  }

  #keep_waiting(request: Request, is_unrouted: boolean): void {
    const { peer, address, head } = request;
    const queue = this.#waiting.get(address) ?? new List();
    this.#waiting.set(address, queue);
    request.frame = request.frame.slice();
    request.place = queue.push(request);
    if (is_unrouted) request.unrouted_place = this.#unrouted.push(request);
    if ((head.flags & MAY_BE_CANCELLED) === 0) return;
    const of_peer = this.#by_origin.get(peer) ?? new Map();
    this.#by_origin.set(peer, of_peer.set(head.id, request));
  }

  #stop_waiting({ peer, address, head, place, unrouted_place }: Request): void {
    const queue = place?.list;
    if (!queue) return;
    queue.remove(place);
    if (queue.size === 0) this.#waiting.delete(address);
    if (unrouted_place !== null) this.#unrouted.remove(unrouted_place);
    if (head.flags & MAY_BE_CANCELLED) this.#by_origin.get(peer)?.delete(head.id);
  }

  /** False if the mailbox has no buffer for it. */
  #place(box: Mailbox, request: Request): boolean {
    const { epochs, appends } = box;
    const { peer, address, head } = request;
    const { size } = head;
    if ((head.flags & Flag.placed) === 0) this.placer?.changed.add(box.attributes.address);
    for (let slot = epochs.active; slot !== undefined; slot = epochs.active) {
      const offset = appends ? slot.end : head.offset;
      if (!slot.is_intact()) {
        epochs.seal(lci.idiom.invalid("post_buffer", "its buffer was transferred while posted"));
      } else if ((appends ? size : offset + size) > slot.capacity) {
        this.#stop_waiting(request);
        this.#refuse(request, Outcome.out_of_bounds, slot.capacity);
        return true;
      } else if (offset + size > slot.capacity) {
        epochs.seal();
      } else {
        this.#stop_waiting(request);
        box.add(slot, peer, address, offset, size);
        this.#move(box, slot, request, offset);
        if (slot.count >= slot.posting.threshold) epochs.seal();
        return true;
      }
    }
    return false;
  }

  #read_past(request: Request): void {
    const { address, head } = request;
    const box = this.#boxes.get(address);
    const slot = box?.kept(head.epoch);
    if (box === undefined || slot === undefined)
      this.#refuse(request, this.#closed.has(address) ? Outcome.closed : Outcome.no_such_epoch);
    else if (head.offset + head.size > slot.capacity)
      this.#refuse(request, Outcome.out_of_bounds, slot.capacity);
    else this.#move(box, slot, request, head.offset);
  }

  #move(box: Mailbox, slot: Slot, request: Request, offset: number): void {
    const link = this.#link;
    const { peer, address, head } = request;
    if (head.kind === Kind.put) {
      if ((head.flags & Flag.placed) === 0) copy_payload(request.frame, slot.posting.bytes, offset);
      this.#complete(request, Outcome.ok);
      return;
    }
    const part = slot.posting.bytes.subarray(offset, offset + head.size);
    const tag = data_tag(head.kind, peer.thread, head.id);
    const on_end: OnEnd = (error) =>
      this.exclusively(() => {
        if (head.kind === Kind.put_rendezvous)
          this.#complete(request, error === undefined ? Outcome.ok : Outcome.not_received);
        box.end_transfer(slot, error);
      }, box.attributes.address);
    if (head.kind === Kind.put_rendezvous) {
      box.begin_transfer(slot);
      if (!this.placer?.takes_transfer(peer, address, head, box, slot, part, on_end))
        link.later(() => link.receive(peer, tag, part, on_end));
    } else if (head.size <= link.eager_limit) {
      this.#reply(peer, address, head.id, Outcome.ok, 0, new Uint8Array(part));
    } else {
      // A completed buffer is the user's, who may change it while a slow origin reads.
      const is_past = head.kind === Kind.get_past;
      const data = is_past ? new Uint8Array(part) : part;
      if (!is_past) box.begin_transfer(slot);
      this.#reply(peer, address, head.id, Outcome.ok);
      link.later(() => link.send(peer, tag, data, is_past ? ignore : on_end));
    }
  }

  #refuse(request: Request, outcome: number, capacity = 0): void {
    const { peer, head } = request;
    if (head.kind === Kind.put_rendezvous)
      this.#link.later(() => this.#link.decline(peer, data_tag(head.kind, peer.thread, head.id)));
    this.#complete(request, outcome, capacity);
  }

  #complete({ peer, address, head, serial }: Request, outcome: number, capacity = 0): void {
    const id = head.flags & Flag.confirm ? head.id : NO_ID;
    if ((head.flags & Flag.placed) === 0 && (id !== NO_ID || outcome !== Outcome.ok))
      this.#reply(peer, address, id, outcome, capacity);
    if (serial === 0) return;
    peer.open_puts--;
    if (head.kind === Kind.put) this.#give_credit(peer, head.size);
    if (peer.flushes.length === 0) return;
    for (const flush of peer.flushes)
      if (serial <= flush.through && --flush.left === 0) this.#reply(peer, 0, flush.id, Outcome.ok);
    peer.flushes = peer.flushes.filter(({ left }) => left > 0);
  }

  #give_credit(peer: Peer, size: number): void {
    peer.owed += credit_for(size);
    if (peer.owed < CREDIT_BYTES / 4) return;
    this.#tell(peer, 0, header(Kind.credit, 0, NO_ID, 0, peer.owed), null);
    peer.owed = 0;
  }

  #reply(
    peer: Peer,
    address: lci.Tag,
    id: number,
    outcome: number,
    capacity = 0,
    payload: Uint8Array | null = null,
  ): void {
    this.#tell(peer, address, header(Kind.reply, 0, id, outcome, capacity), payload);
  }

  #tell(peer: Peer, address: lci.Tag, head: Header, payload: Uint8Array | null): void {
    if (!peer.is_gone && !this.#link.tell(peer, address, head, payload, this.#on_sent))
      this.unsent++;
  }
}
