// An open mailbox: how its buffers are reported, kept, rewound and given up.
import * as lci from "../index.ts";
import { error_in } from "../layer/errors.ts";
import { List } from "../layer/list.ts";
import { other_threads, when_none_left } from "../layer/peers.ts";
import { type Waiter, WaitList } from "../layer/waiter.ts";
import { type Completion, Epochs, is_in_shared_memory, type Posting, type Slot } from "./epochs.ts";
import type { Link, Peer } from "./link.ts";
import { show_address } from "./wire.ts";

/** As the address of a window: every address that has no window. */
export const CATCH_ALL: number = -(2 ** 30);

/** A rank's thread of the same index as this one, or the thread that is named. */
export type Sender = number | { readonly rank: number; readonly thread: number };

/** What `open_window` settled. */
export interface WindowAttributes {
  address: lci.Tag;
  threshold: number | undefined;
  unit: "bytes" | "operations";
  placement: "offset" | "append";
  history: number;
  overflow: boolean;
  comp: lci.Comp | undefined;
  senders: readonly Sender[] | undefined;
}

export class Mailbox {
  readonly attributes: WindowAttributes;
  readonly epochs = new Epochs((slot) => this.#complete(slot));
  readonly name: string;
  readonly appends: boolean;
  readonly counts_bytes: boolean;
  is_closed = false;
  /** The placer has set the shared words, and signalled the shared objects, of the epochs below. */
  announced_below = 0;
  readonly #lists_pieces: boolean;
  /** The newest completed buffers that have not been posted again, oldest first. */
  #kept: Slot[] = [];
  readonly #link: Link;
  /** Completions that only `wait_buffer` can take. */
  readonly #untaken = new List<Completion>();
  readonly #takers = new WaitList<Completion>();
  #transfers = 0;
  #when_quiescent: (() => void)[] = [];
  readonly #senders: Map<number, Peer>;
  /** The last ping before the newest `wait_buffer`. */
  #asked_at = 0;
  readonly #gone = new Set<number>();
  /** A death that nothing has been told of yet, or the last one once no sender is left. */
  #sender_failure: lci.LciError | undefined;

  /** Without `senders`: ends the watch for the last other thread, and whether it has found that. */
  #unwatch: (() => void) | undefined;
  #is_alone = false;

  constructor(link: Link, attributes: WindowAttributes, name: string) {
    const { address, senders } = attributes;
    this.#link = link;
    this.attributes = attributes;
    const title = address === CATCH_ALL ? "the catch-all mailbox" : show_address(address);
    this.name = lci.idiom.named(title, name);
    this.appends = attributes.placement === "append";
    this.counts_bytes = attributes.unit === "bytes";
    this.#lists_pieces = this.appends || address === CATCH_ALL;
    const others = () => [...Array(link.rank_n).keys()].filter((rank) => rank !== link.rank);
    const peers = (senders ?? others()).map((sender) =>
      typeof sender === "number"
        ? link.peer(sender, link.thread)
        : link.peer(sender.rank, sender.thread),
    );
    this.#senders = new Map(peers.map((peer) => [peer.key, peer]));
  }

  post(posting: Posting): number {
    const kept = this.#kept;
    let at = 0;
    while (at < kept.length && kept[at].posting.buffer !== posting.buffer) at++;
    if (at < kept.length) {
      for (; at < kept.length - 1; at++) kept[at] = kept[at + 1];
      kept.pop();
    }
    if (posting.comp !== undefined) this.#link.expect(posting.comp);
    return this.epochs.post(posting).epoch;
  }

  kept(epoch: number): Slot | undefined {
    return this.#kept.findLast((slot) => slot.epoch === epoch && slot.is_intact());
  }

  completed(): Completion[] {
    return this.#kept.map((slot) => slot.completion(this.attributes.address));
  }

  take(waiter: Waiter<Completion>): void {
    const { senders } = this.attributes;
    if (senders?.length === 1) waiter.rank = this.#senders.values().next().value?.rank;
    if (senders === undefined && this.#takers.size === 0) this.#watch_all_threads();
    this.#takers.add(waiter);
    this.#asked_at = this.#link.last_ping;
    if (this.#untaken.size > 0) this.#hand_over(this.#untaken.shift() as Completion);
    else this.report_sender_failure();
  }

  /** The watch outlasts a wait, so that a steady flow of them does not pay for it. */
  #watch_all_threads(): void {
    if (this.#is_alone) this.#unwatch = undefined;
    this.#is_alone = false;
    this.#unwatch ??= when_none_left(other_threads, () => {
      this.#is_alone = true;
      this.give_up_on_idle();
    });
  }

  /** Counts an operation that has its place in the active buffer. */
  add(slot: Slot, peer: Peer, address: lci.Tag, offset: number, size: number): void {
    if (this.#gone.size > 0) this.#on_sender_active(peer);
    slot.add(peer, offset, size, this.counts_bytes);
    if (!this.#lists_pieces) return;
    slot.pieces ??= [];
    slot.pieces.push({ rank: peer.rank, thread: peer.thread, address, offset, size });
  }

  begin_transfer(slot: Slot): void {
    slot.transfers++;
    this.#transfers++;
  }

  end_transfer(slot: Slot, error: lci.LciError | undefined): void {
    slot.error ??= error && error_in("post_buffer", error);
    slot.transfers--;
    if (slot.is_dropped && slot.transfers === 0) this.#report(slot);
    // A buffer with a hole in it must not wait for its threshold.
    else if (error !== undefined && slot === this.epochs.active) this.epochs.seal();
    else this.epochs.advance();
    if (--this.#transfers > 0) return;
    for (const then of this.#when_quiescent.splice(0)) then();
    this.report_sender_failure();
  }

  /** Calls `then` once no data is on the way to or from any of the buffers. */
  when_quiescent(then: () => void): void {
    if (this.#transfers === 0 || this.#link.is_finalised) then();
    else this.#when_quiescent.push(then);
  }

  #on_sender_active(peer: Peer): void {
    if (peer.is_gone) return;
    if (this.#gone.size === this.#senders.size && this.#gone.has(peer.key))
      this.#sender_failure = undefined;
    this.#gone.delete(peer.key);
  }

  on_gone(peer: Peer, error: lci.LciError): void {
    if (this.#is_alone) this.give_up_on_idle();
    if (!this.#senders.has(peer.key) || this.#gone.has(peer.key)) return;
    this.#gone.add(peer.key);
    this.#sender_failure = error_in("post_buffer", error);
    this.report_sender_failure();
  }

  /** Fails whatever may be waiting for a sender that has gone. */
  report_sender_failure(): void {
    const error = this.#sender_failure;
    if (error === undefined || (this.epochs.active === undefined && this.#takers.size === 0))
      return;
    if (this.#gone.size < this.#senders.size) this.#sender_failure = undefined;
    if (this.epochs.active === undefined) this.#takers.reject_all(error);
    while (this.epochs.active !== undefined) this.epochs.seal(error);
    // With no sender left, the waits that got none of those buffers will get no other.
    if (this.#sender_failure !== undefined && this.#transfers === 0) this.#takers.reject_all(error);
  }

  /** The living threads that could end a `wait_buffer`, once it may be worth asking them. */
  awaited(): Peer[] {
    const link = this.#link;
    const is_named = this.attributes.senders !== undefined;
    if (this.#takers.size === 0 || !(is_named || this.#is_alone)) return [];
    const living = is_named
      ? [...this.#senders.values()].filter(({ key }) => !this.#gone.has(key))
      : [...other_threads()].filter((other) => !link.has_gone(other));
    return living.map(({ rank, thread }) => link.peer(rank, thread));
  }

  /** Fails the waits that only finalising senders could end. The buffers stay posted. */
  give_up_on_idle(): void {
    const senders = this.awaited();
    const is_idle = ({ idle_at }: Peer) => idle_at > this.#asked_at;
    if ((senders.length === 0 && !this.#is_alone) || this.#transfers > 0 || !senders.every(is_idle))
      return;
    const problem = `the senders of ${this.name} are finalising or gone, and have not completed a buffer`;
    const { rank } = senders[0] ?? other_threads().next().value ?? {};
    this.#takers.reject_all(new lci.LciError("LCI_PEER_FAILED", problem, { rank }));
  }

  rewind(to: Slot): void {
    this.#drop_all(
      new lci.LciError("LCI_CANCELLED", `${this.name} was rewound`, { operation: "post_buffer" }),
    );
    this.epochs.epoch = to.epoch + 1;
    this.#kept = this.#kept.filter(({ epoch }) => epoch <= to.epoch);
    for (let left = this.#untaken.size; left > 0; left--) {
      const completion = this.#untaken.shift() as Completion;
      if (completion.epoch <= to.epoch) this.#untaken.push(completion);
    }
  }

  close(error: lci.LciError): void {
    this.is_closed = true;
    this.#unwatch?.();
    this.#drop_all(error);
    this.#kept = [];
    if (this.#link.is_finalised) for (const then of this.#when_quiescent.splice(0)) then();
  }

  #drop_all(error: lci.LciError): void {
    this.#takers.reject_all(error);
    for (const slot of this.epochs.clear()) {
      slot.error = error;
      slot.is_dropped = true;
      if (slot.transfers === 0) this.#report(slot);
    }
  }

  #complete(slot: Slot): void {
    if (slot.error === undefined && this.#kept.push(slot) > this.attributes.history)
      this.#kept.shift();
    this.#report(slot);
  }

  #report(slot: Slot): void {
    const { comp, word } = slot.posting;
    const completion = slot.completion(this.attributes.address);
    const is_announced = slot.epoch < this.announced_below && !slot.is_dropped;
    if (!is_announced || !is_in_shared_memory(word)) slot.set_word();
    if (comp !== undefined) {
      this.#link.signal(comp, is_announced && comp.get_attr_shared() ? undefined : completion);
    } else if (word === undefined && !slot.is_dropped && !this.#hand_over(completion)) {
      this.#untaken.push(completion);
    }
  }

  #hand_over(completion: Completion): boolean {
    const { error } = completion;
    return error === undefined
      ? this.#takers.resolve_first(completion)
      : this.#takers.reject_first(error);
  }
}
