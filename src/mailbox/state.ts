// A thread's side of the layer, made on its first call.
import * as lci from "../index.ts";
import { after_arrivals } from "../layer/peers.ts";
import { per_runtime } from "../layer/state.ts";
import { is_in_shared_memory } from "./epochs.ts";
import { FinalisingPeers } from "./finalising.ts";
import { Link, type LinkEvents, type Peer } from "./link.ts";
import { Origin } from "./origin.ts";
import { PlacerOwner } from "./placer_owner.ts";
import { Target } from "./target.ts";
import { Flag, type Header, Kind, read_header } from "./wire.ts";

export class LayerState implements LinkEvents {
  readonly link = new Link(this);
  readonly origin = new Origin(this.link);
  readonly target = new Target(this.link);
  readonly #finalising = new FinalisingPeers(this.link, this.origin, this.target);
  readonly #placing: lci.idiom.ProgressScript = {
    start: (assignment) => {
      const release_held = () => {
        for (const peer of this.link.peers()) this.#release(peer);
      };
      this.target.placer = new PlacerOwner(this.link, this.target, release_held, assignment);
      return this.target.placer.worker;
    },
    on_end: () => this.target.placer?.end(),
  };
  readonly #may_share = this.link.device.get_attr_shared();

  /** From the first buffer that it could reach, a progress thread of the device places puts. */
  consider_placer(bytes: Uint8Array): void {
    if (this.#may_share && this.target.placer === undefined && is_in_shared_memory(bytes))
      lci.idiom.set_progress_script(this.link.device, this.#placing);
  }

  on_message(peer: Peer, address: lci.Tag, frame: Uint8Array): void {
    if (this.target.placer?.is_locked === false) this.#on_message_locked(peer, address, frame);
    else this.#on_message(peer, address, frame);
  }

  #on_message_locked(peer: Peer, address: lci.Tag, frame: Uint8Array): void {
    this.target.exclusively(() => this.#on_message(peer, address, frame));
  }

  #on_message(peer: Peer, address: lci.Tag, frame: Uint8Array): void {
    const first = frame[0] & ~(Flag.may_wait | Flag.confirm);
    if (peer.held === null) {
      if (first === Kind.put && this.target.place_fast(peer, address, frame)) return;
      if (first === Kind.reply && this.origin.confirm_fast(peer, frame)) return;
    }
    const head = read_header(frame);
    if (peer.held === null && (head.flags & Flag.cancellable) === 0)
      this.#handle(peer, address, head, frame);
    else this.#hold(peer, address, head, frame);
  }

  /** What timed out while this thread computed must not take effect, so its successors are read first. */
  #hold(peer: Peer, address: lci.Tag, head: Header, frame: Uint8Array): void {
    if (peer.held === null)
      after_arrivals(() => {
        this.target.exclusively(() => this.#release(peer));
        this.link.settle();
      });
    peer.held ??= [];
    const cancelled =
      head.kind === Kind.cancel &&
      peer.held.findLast(([, { kind, id }]) => kind <= Kind.get_past && id === head.id);
    if (cancelled) cancelled[1].flags |= Flag.cancelled;
    else peer.held.push([address, head, frame.slice()]);
  }

  #release(peer: Peer): void {
    const held = this.link.is_finalised ? null : peer.held;
    peer.held = null;
    for (const message of held ?? []) this.#handle(peer, ...message);
  }

  #handle(peer: Peer, address: lci.Tag, head: Header, frame: Uint8Array): void {
    if (head.kind <= Kind.get_past) this.target.on_access(peer, address, head, frame);
    else if (head.kind === Kind.reply) this.origin.on_reply(peer, address, head, frame);
    else if (head.kind === Kind.credit) peer.credit += head.size;
    else if (head.kind === Kind.flush) this.target.on_flush(peer, head.id);
    else if (head.kind === Kind.ping) this.#finalising.on_ping(peer, head.offset);
    else if (head.kind === Kind.idle) peer.idle_at = head.offset;
    else if (head.kind === Kind.cancel) this.target.on_cancel(peer, head.id);
  }

  catch_up(): void {
    this.target.exclusively(() => {});
  }

  on_gone(peer: Peer, error: lci.LciError): void {
    this.target.exclusively(() => {
      this.#release(peer);
      this.origin.on_gone(peer, error);
      this.target.on_gone(peer, error);
    });
  }

  on_finalising(peer: Peer): void {
    this.target.exclusively(() => this.#finalising.on_finalising(peer));
  }

  on_finalised(error: lci.LciError): void {
    this.origin.on_finalised(error);
    this.target.on_finalised(error);
  }
}

export const layer_state = per_runtime(() => new LayerState());

export const address_check: lci.idiom.Check = {
  accepts: (value) =>
    typeof value === "bigint"
      ? BigInt.asUintN(64, value) === value
      : Number.isSafeInteger(value) && (value as number) >= 0,
  expected: "an integer from 0 to 2^53-1, or a bigint from 0 to 2^64-1",
};

/** An address as messages bring it: a number whenever one is exact. */
export function exact(address: lci.Tag): lci.Tag {
  return typeof address === "bigint" && address < 2n ** 53n ? Number(address) : address;
}
