// Puts and gets at the thread that they name: finding their buffer, waiting for one, and answering.
import * as lci from "../index.ts";
import { error_in } from "../layer/errors.ts";
import { Line, type Place } from "../layer/list.ts";
import type { Slot } from "./epochs.ts";
import { ignore, type Link, type Peer } from "./link.ts";
import { type Box, CATCH_ALL } from "./mailbox.ts";
import {
  CREDIT_BYTES,
  copy_payload,
  credit_for,
  data_tag,
  Flag,
  HEADER_BYTES,
  type Header,
  header,
  Kind,
  NO_ID,
  show_address,
  Verdict,
} from "./wire.ts";

/** What becomes of puts to a closed mailbox. */
export type LaterPuts = "refuse" | "discard" | "wait";

interface Arrival {
  readonly peer: Peer;
  readonly address: lci.Tag;
  readonly head: Header;
  /** Lent by the link, until the arrival has to wait. */
  frame: Uint8Array;
  /** Which of its origin's puts it is, or 0 for a get. */
  readonly serial: number;
  /** While it waits: its place at its address, and among those that the catch-all may take. */
  place: Place<Arrival> | null;
  stray_place: Place<Arrival> | null;
}

export class Target {
  /** Replies that have not left yet. */
  unsent = 0;
  readonly #link: Link;
  readonly #boxes = new Map<lci.Tag, Box>();
  readonly #closed = new Map<lci.Tag, LaterPuts>();
  readonly #waiting = new Map<lci.Tag, Line<Arrival>>();
  readonly #strays = new Line<Arrival>();
  /** The waiting ones again, by origin and id. */
  readonly #by_origin = new Map<Peer, Map<number, Arrival>>();
  readonly #on_sent = () => void this.unsent--;

  constructor(link: Link) {
    this.#link = link;
  }

  is_open(address: lci.Tag): boolean {
    return this.#boxes.has(address);
  }

  open(box: Box): void {
    const { address, overflow } = box.attributes;
    this.#boxes.set(address, box);
    this.#closed.delete(address);
    if (overflow) return;
    for (const { stray_place } of this.#waiting_at(address))
      if (stray_place !== null) this.#strays.remove(stray_place);
  }

  close(box: Box, later_puts: LaterPuts): void {
    const { address } = box.attributes;
    box.close(new lci.LciError("LCI_FREED", `post_buffer: ${box.name} was closed`));
    this.#boxes.delete(address);
    if (later_puts !== "wait" && address !== CATCH_ALL) this.#closed.set(address, later_puts);
    for (const arrival of this.#waiting_at(address)) {
      this.#stop_waiting(arrival);
      this.#route(arrival);
    }
  }

  refuse_waiting(box: Box, verdict: number): void {
    for (const arrival of this.#line_of(box)?.list() ?? []) {
      this.#stop_waiting(arrival);
      this.#refuse(arrival, verdict);
    }
  }

  /** Gives a mailbox what has been waiting for its buffers. */
  serve(box: Box): void {
    const line = this.#line_of(box);
    while (line?.first !== undefined && this.#place(box, line.first));
    box.break_news();
  }

  on_access(peer: Peer, address: lci.Tag, head: Header, frame: Uint8Array): void {
    const is_put = head.kind <= Kind.offer;
    if (head.kind === Kind.put) head.size = frame.length - HEADER_BYTES;
    if (is_put) peer.open_puts++;
    const serial = is_put ? ++peer.puts : 0;
    const arrival = { peer, address, head, frame, serial, place: null, stray_place: null };
    if (head.kind === Kind.get_past) this.#read_past(arrival);
    else this.#route(arrival);
  }

  on_flush(peer: Peer, id: number): void {
    if (peer.open_puts === 0) this.#reply(peer, 0, id, Verdict.ok);
    else peer.flushes.push({ id, through: peer.puts, left: peer.open_puts });
  }

  on_withdraw(peer: Peer, id: number): void {
    const arrival = this.#by_origin.get(peer)?.get(id);
    if (arrival === undefined) return;
    this.#stop_waiting(arrival);
    this.#refuse(arrival, Verdict.no_buffer);
  }

  boxes(): Iterable<Box> {
    return this.#boxes.values();
  }

  /** Gives a function that refuses what the peer is waiting for now, if it still is by then. */
  refusal_of(peer: Peer): () => void {
    // An unconfirmed put holds up nobody but a flush.
    const doomed = [...this.#waiting.values()]
      .flatMap((line) => line.list())
      .filter(
        (it) => it.peer === peer && (it.head.flags & Flag.confirm || peer.flushes.length > 0),
      );
    return () => {
      for (const arrival of doomed.filter(({ place }) => place?.line)) {
        this.#stop_waiting(arrival);
        this.#refuse(arrival, Verdict.finalising);
      }
    };
  }

  on_gone(peer: Peer, error: lci.LciError): void {
    // Puts whose data is here can still be delivered.
    for (const arrival of this.#by_origin.get(peer)?.values() ?? [])
      if (arrival.head.kind !== Kind.put) this.#stop_waiting(arrival);
    this.#by_origin.delete(peer);
    for (const box of this.#boxes.values()) box.on_gone(peer, error);
  }

  on_finalised(error: lci.LciError): void {
    for (const box of this.#boxes.values()) box.close(error_in("post_buffer", error));
    for (const [address, line] of this.#waiting) {
      const lost = line.list().filter(({ head }) => (head.flags & Flag.confirm) === 0).length;
      if (lost === 0) continue;
      const where = `${show_address(address)} of rank ${this.#link.rank}`;
      process.emitWarning(`${where} never had a buffer for ${lost} of its puts`, "LciWarning");
    }
  }

  #waiting_at(address: lci.Tag): Arrival[] {
    return this.#waiting.get(address)?.list() ?? [];
  }

  #line_of({ attributes: { address } }: Box): Line<Arrival> | undefined {
    return address === CATCH_ALL ? this.#strays : this.#waiting.get(address);
  }

  #route(arrival: Arrival): void {
    const { address, head } = arrival;
    const box = this.#boxes.get(address);
    if (box !== undefined && this.#place(box, arrival)) return;
    const closed = box === undefined ? this.#closed.get(address) : undefined;
    if (closed !== undefined) {
      const is_quiet = closed === "discard" && head.kind !== Kind.get;
      this.#refuse(arrival, is_quiet ? Verdict.ok : Verdict.closed);
      return;
    }
    const is_stray = head.kind !== Kind.get && (box?.attributes.overflow ?? true);
    const catch_all = is_stray ? this.#boxes.get(CATCH_ALL) : undefined;
    if (catch_all !== undefined && this.#place(catch_all, arrival)) return;
    if (head.flags & Flag.may_wait) this.#keep_waiting(arrival, is_stray);
    else this.#refuse(arrival, Verdict.no_buffer);
  }

  #keep_waiting(arrival: Arrival, is_stray: boolean): void {
    const { peer, address, head } = arrival;
    const line = this.#waiting.get(address) ?? new Line();
    this.#waiting.set(address, line);
    arrival.frame = arrival.frame.slice();
    arrival.place = line.push(arrival);
    if (is_stray) arrival.stray_place = this.#strays.push(arrival);
    if ((head.flags & Flag.confirm) === 0) return;
    const of_peer = this.#by_origin.get(peer) ?? new Map();
    this.#by_origin.set(peer, of_peer.set(head.id, arrival));
  }

  #stop_waiting({ peer, address, head, place, stray_place }: Arrival): void {
    const line = place?.line;
    if (!line) return;
    line.remove(place);
    if (line.size === 0) this.#waiting.delete(address);
    if (stray_place !== null) this.#strays.remove(stray_place);
    if (head.flags & Flag.confirm) this.#by_origin.get(peer)?.delete(head.id);
  }

  /** False if the mailbox has no buffer for it. */
  #place(box: Box, arrival: Arrival): boolean {
    const { epochs, attributes } = box;
    const { peer, address, head } = arrival;
    const { size } = head;
    const appends = attributes.placement === "append";
    for (let slot = epochs.active; slot !== undefined; slot = epochs.active) {
      const offset = appends ? slot.end : head.offset;
      if (!slot.is_intact()) {
        epochs.seal(lci.idiom.invalid("post_buffer", "its buffer was transferred while posted"));
      } else if ((appends ? size : offset + size) > slot.capacity) {
        this.#stop_waiting(arrival);
        this.#refuse(arrival, Verdict.out_of_bounds, slot.capacity);
        return true;
      } else if (offset + size > slot.capacity) {
        epochs.seal();
      } else {
        this.#stop_waiting(arrival);
        box.hear_from(peer);
        slot.count += attributes.unit === "bytes" ? size : 1;
        slot.operations++;
        slot.end = Math.max(slot.end, offset + size);
        slot.rank = peer.rank;
        slot.thread = peer.thread;
        if (appends || attributes.address === CATCH_ALL) {
          slot.pieces ??= [];
          slot.pieces.push({ rank: peer.rank, thread: peer.thread, address, offset, size });
        }
        this.#move(box, slot, arrival, offset);
        if (slot.count >= slot.posting.threshold) epochs.seal();
        return true;
      }
    }
    return false;
  }

  #read_past(arrival: Arrival): void {
    const { address, head } = arrival;
    const box = this.#boxes.get(address);
    const slot = box?.kept(head.epoch);
    if (box === undefined || slot === undefined)
      this.#refuse(arrival, this.#closed.has(address) ? Verdict.closed : Verdict.no_such_epoch);
    else if (head.offset + head.size > slot.capacity)
      this.#refuse(arrival, Verdict.out_of_bounds, slot.capacity);
    else this.#move(box, slot, arrival, head.offset);
  }

  #move(box: Box, slot: Slot, arrival: Arrival, offset: number): void {
    const link = this.#link;
    const { peer, address, head } = arrival;
    if (head.kind === Kind.put) {
      copy_payload(arrival.frame, slot.posting.bytes, offset);
      this.#conclude(arrival, Verdict.ok);
      return;
    }
    const part = slot.posting.bytes.subarray(offset, offset + head.size);
    const tag = data_tag(head.kind, peer.thread, head.id);
    if (head.kind === Kind.offer) {
      box.begin_transfer(slot);
      link.later(() =>
        link.receive(peer, tag, part, (error) => {
          this.#conclude(arrival, error === undefined ? Verdict.ok : Verdict.not_received);
          box.end_transfer(slot, error);
        }),
      );
    } else if (head.size <= link.eager_limit) {
      this.#reply(peer, address, head.id, Verdict.ok, 0, new Uint8Array(part));
    } else {
      // A completed buffer is the user's, who may change it while a slow origin reads.
      const is_past = head.kind === Kind.get_past;
      const data = is_past ? new Uint8Array(part) : part;
      if (!is_past) box.begin_transfer(slot);
      this.#reply(peer, address, head.id, Verdict.ok);
      link.later(() =>
        link.send(peer, tag, data, is_past ? ignore : (error) => box.end_transfer(slot, error)),
      );
    }
  }

  #refuse(arrival: Arrival, verdict: number, capacity = 0): void {
    const { peer, head } = arrival;
    if (head.kind === Kind.offer)
      this.#link.later(() => this.#link.decline(peer, data_tag(head.kind, peer.thread, head.id)));
    this.#conclude(arrival, verdict, capacity);
  }

  #conclude({ peer, address, head, serial }: Arrival, verdict: number, capacity = 0): void {
    if (head.flags & Flag.confirm) this.#reply(peer, address, head.id, verdict, capacity);
    else if (verdict !== Verdict.ok) this.#reply(peer, address, NO_ID, verdict, capacity);
    if (serial === 0) return;
    peer.open_puts--;
    if (head.kind === Kind.put) peer.owed += credit_for(head.size);
    if (peer.owed >= CREDIT_BYTES / 4) {
      this.#tell(peer, 0, header(Kind.credit, 0, NO_ID, 0, peer.owed), null);
      peer.owed = 0;
    }
    if (peer.flushes.length === 0) return;
    for (const flush of peer.flushes)
      if (serial <= flush.through && --flush.left === 0) this.#reply(peer, 0, flush.id, Verdict.ok);
    peer.flushes = peer.flushes.filter(({ left }) => left > 0);
  }

  #reply(
    peer: Peer,
    address: lci.Tag,
    id: number,
    verdict: number,
    capacity = 0,
    payload: Uint8Array | null = null,
  ): void {
    this.#tell(peer, address, header(Kind.reply, 0, id, verdict, capacity), payload);
  }

  #tell(peer: Peer, address: lci.Tag, head: Header, payload: Uint8Array | null): void {
    if (peer.is_gone) return;
    this.unsent++;
    this.#link.later(() => this.#link.tell(peer, address, head, payload, this.#on_sent));
  }
}
