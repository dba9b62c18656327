// A thread's side of the layer, made on its first call.
import * as lci from "../index.ts";
import { per_runtime } from "../layer/state.ts";
import { FinalisingPeers } from "./finalising.ts";
import { Link, type LinkEvents, type Peer } from "./link.ts";
import { Origin } from "./origin.ts";
import { Target } from "./target.ts";
import { type Header, Kind } from "./wire.ts";

export class LayerState implements LinkEvents {
  readonly link = new Link(this);
  readonly origin = new Origin(this.link);
  readonly target = new Target(this.link);
  readonly #finalising = new FinalisingPeers(this.link, this.origin, this.target);

  on_message(peer: Peer, address: lci.Tag, head: Header, frame: Uint8Array): void {
    peer.is_heard = true;
    if (head.kind <= Kind.get_past) this.target.on_access(peer, address, head, frame);
    else if (head.kind === Kind.reply) this.origin.on_reply(peer, address, head, frame);
    else if (head.kind === Kind.credit) peer.credit += head.size;
    else if (head.kind === Kind.flush) this.target.on_flush(peer, head.id);
    else if (head.kind === Kind.ping) this.#finalising.on_ping(peer, head.offset);
    else if (head.kind === Kind.idle) peer.idle_at = head.offset;
    else this.target.on_cancel(peer, head.id);
  }

  on_gone(peer: Peer, error: lci.LciError): void {
    this.origin.on_gone(peer, error);
    this.target.on_gone(peer, error);
  }

  on_finalised(error: lci.LciError): void {
    this.origin.on_finalised(error);
    this.target.on_finalised(error);
  }

  check_rank(operation: string, rank: number): void {
    const last = this.link.rank_n - 1;
    if (rank > last)
      throw lci.idiom.invalid(
        operation,
        `there is no rank ${rank}; the job has ranks 0 to ${last}`,
      );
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
