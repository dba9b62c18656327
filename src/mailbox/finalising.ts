// Ends the waits for threads that have gone to finalise. Such a thread still places puts and runs
// handlers, so it is asked. Its answer comes after all its puts, and no clock decides anything.
import * as lci from "../index.ts";
import { error_in } from "../layer/errors.ts";
import { ignore, type Link, type Peer } from "./link.ts";

import type { Origin } from "./origin.ts";
import type { Target } from "./target.ts";
import { header, Kind, NO_ID } from "./wire.ts";

/** A thread that has come across so many pings, and never said a word, has no mailboxes. */
const PINGS = 3;

export class FinalisingPeers {
  readonly #link: Link;
  readonly #origin: Origin;
  readonly #target: Target;

  constructor(link: Link, origin: Origin, target: Target) {
    this.#link = link;
    this.#origin = origin;
    this.#target = target;
  }

  on_ping(peer: Peer, number: number): void {
    const link = this.#link;
    const tell = (kind: number) =>
      link.later(() => link.tell(peer, 0, header(kind, 0, NO_ID, number, 0), null, ignore));
    const refuse = this.#target.refusal_of(peer);
    // No credit at all, but a sign of life.
    tell(Kind.credit);
    const give_up = () => {
      refuse();
      tell(Kind.idle);
      link.settle();
    };
    link.if_idle(give_up);
  }

  on_finalising(peer: Peer): void {
    const mailboxes = [...this.#target.boxes()];
    const is_awaited =
      this.#origin.pending().some((access) => access.peer === peer) ||
      mailboxes.some((box) => box.awaited().includes(peer));
    if (is_awaited) this.#ask(peer);
    for (const box of mailboxes) box.give_up_on_idle();
  }

  #ask(peer: Peer): void {
    const link = this.#link;
    if (peer.is_ping_in_flight) return;
    if (!peer.is_heard && peer.pings_seen >= PINGS) this.#give_up_on(peer);
    peer.is_ping_in_flight = true;
    link.ping(peer, header(Kind.ping, 0, NO_ID, ++link.last_ping, 0), () => {
      peer.is_ping_in_flight = false;
      peer.pings_seen++;
    });
  }

  #give_up_on(peer: Peer): void {
    const { rank } = peer;
    const problem = "it is finalising, and has never used mailboxes";
    const error = new lci.LciError("LCI_PEER_FAILED", problem, { rank });
    peer.idle_at = ++this.#link.last_ping;
    for (const access of this.#origin.pending())
      if (access.peer === peer) access.waiter.give_up(error_in(access.waiter.operation, error));
  }
}
