// Ends the waits for threads that have gone to finalise. Such a thread still places puts and runs
// handlers, so it is asked. Its answer comes after all its puts, and no clock decides anything.
import * as lci from "../index.ts";
import type { Limits } from "../layer/waiting.ts";
import { ignore, type Link, type Peer } from "./link.ts";
import { signal_later } from "./mailbox.ts";
import type { Origin } from "./origin.ts";
import type { Target } from "./target.ts";
import { header, Kind, NO_ID } from "./wire.ts";

const INTERVAL: Limits = { timeout: 250, signal: undefined };
/** A thread that has come across so many pings, and never said a word, has no mailboxes. */
const PINGS = 3;

export class FinalisingPeers {
  readonly #link: Link;
  readonly #origin: Origin;
  readonly #target: Target;
  readonly #device = lci.get_default_device();

  constructor(link: Link, origin: Origin, target: Target) {
    this.#link = link;
    this.#origin = origin;
    this.#target = target;
    link.arm(INTERVAL, this.#call);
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
    signal_later(link, ...link.handlers.if_idle(give_up));
  }

  readonly #call = ({ code }: lci.LciError) => {
    const link = this.#link;
    if (code !== "LCI_TIMEOUT" || !this.#is_live()) return;
    link.arm(INTERVAL, this.#call);
    // Finalisation ends only after a round in which nobody sent.
    if (lci.is_finalising(link.rank)) return;
    link.ping_round++;
    const awaited = new Set(this.#origin.pending().map(({ peer }) => peer));
    for (const box of this.#target.boxes()) {
      box.give_up_on_idle();
      for (const peer of box.awaited()) awaited.add(peer);
    }
    for (const peer of awaited)
      if (lci.is_finalising_x(peer.rank).remote_thread(peer.thread)()) this.#ask(peer);
  };

  #ask(peer: Peer): void {
    const link = this.#link;
    if (peer.is_ping_in_flight) return;
    if (!peer.is_heard && peer.pings_seen >= PINGS) this.#give_up_on(peer);
    peer.is_ping_in_flight = true;
    link.ping(peer, header(Kind.ping, 0, NO_ID, link.ping_round, 0), () => {
      peer.is_ping_in_flight = false;
      peer.pings_seen++;
    });
  }

  #give_up_on(peer: Peer): void {
    const { rank } = peer;
    const message = `put with rank ${rank}: it is finalising, and has never used mailboxes`;
    const error = new lci.LciError("LCI_PEER_FAILED", message, { rank });
    peer.idle_at = this.#link.ping_round;
    for (const access of this.#origin.pending())
      if (access.peer === peer) this.#origin.give_up(access, error);
  }

  /** An alarm that was due can ring while the runtime is being freed. */
  #is_live(): boolean {
    try {
      return lci.get_default_device() === this.#device;
    } catch {
      return false;
    }
  }
}
