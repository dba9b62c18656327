// How the two ends of a path find each other, and part. No third thread takes part, so a path can be
// made while all others compute.
//
// Each end tells every thread where the other might be that it seeks. The later one is heard, and
// if that is A, B answers with a seek of its own. Then A offers, B accepts and A confirms, over the
// path's own route, so that both ways are open. Each note names its end by a token, which makes a
// note for an earlier path harmless.
import { randomUUID } from "node:crypto";
import type * as lci from "../index.ts";
import { per_runtime } from "../layer/state.ts";
import { watch_peer } from "../layer/watch.ts";
import { fits, type Hint, Notes, type Place, places_for, Rcomp } from "./control.ts";
import { roll_call } from "./roll_call.ts";
import type { Endpoint } from "./settings.ts";

/** What both ends must have in common, and an address that must agree if both have one. */
export interface Identity {
  key: string;
  address: string | undefined;
  endpoint: Endpoint;
}

type Note = { from: string; uid: number; to?: string } & (
  | { kind: "seek"; identity: Identity }
  | { kind: "offer" | "accept"; terms: unknown }
  | { kind: "confirm" }
  // To a partner that is finalising. Its goodbye then comes behind all that it has sent.
  | { kind: "remind" }
  | { kind: "close"; reason: string }
);

export interface Partner extends Place {
  token: string;
  /** Of its device. */
  uid: number;
  terms: unknown;
}

const exchange = per_runtime(() => {
  const pairings = new Map<string, Pairing>();
  /** Hand-made Workers are known only from their own seeking. */
  const seekers = new Map<string, Place>();
  const notes: Notes<Note> = new Notes(Rcomp.pairing, (note, place) => {
    if (note.kind === "seek") {
      seekers.set(`${place.rank} ${place.thread}`, place);
      for (const pairing of pairings.values()) pairing.read(note, place);
    } else {
      pairings.get(note.to as string)?.read(note, place);
    }
  });
  return { pairings, seekers, notes };
});

function agree(one: Identity, other: Identity): boolean {
  const { address = other.address } = one;
  return one.key === other.key && address === (other.address ?? address);
}

export function is_taken(identity: Identity, hint: Hint): boolean {
  return [...exchange().pairings.values()].some((pairing) => pairing.is_like(identity, hint));
}

export class Pairing {
  /** Set once both ends have agreed. */
  partner: Partner | undefined;
  /** Whether the partner still needs this thread to progress, to learn of that. */
  is_confirming = false;
  /** Whether the partner will send no more. */
  has_partner_left = false;
  has_said_goodbye = false;
  /** Whether this thread is finalising, so that nobody will come to destroy the path. */
  is_finalising = false;
  readonly #token = randomUUID();
  readonly #exchange = exchange();
  readonly #identity: Identity;
  readonly #hint: Hint;
  readonly #device: lci.Device;
  readonly #terms: unknown;
  /** Told of each change, with an error if the path cannot go on. */
  readonly #on_change: (code?: lci.LciErrorCode, problem?: string) => void;
  /** For A, the ends that it has made an offer to. For B, the one whose offer it has accepted. */
  readonly #suitors = new Map<string, Partner>();
  readonly #watches: (() => void)[] = [];
  #has_reminded = false;
  #is_leaving = false;
  #is_saying_goodbye = false;

  constructor(
    identity: Identity,
    hint: Hint,
    device: lci.Device,
    terms: unknown,
    on_change: (code?: lci.LciErrorCode, problem?: string) => void,
  ) {
    this.#identity = identity;
    this.#hint = hint;
    this.#device = device;
    this.#terms = terms;
    this.#on_change = on_change;
  }

  begin(): void {
    const { rank, thread } = this.#hint;
    this.#exchange.pairings.set(this.#token, this);
    if (rank !== undefined && thread !== undefined) this.#watch({ rank, thread });
    this.#seek();
  }

  is_like(identity: Identity, { rank, thread }: Hint): boolean {
    const is_same =
      identity.endpoint === this.#identity.endpoint && agree(identity, this.#identity);
    return is_same && !this.#is_leaving && rank === this.#hint.rank && thread === this.#hint.thread;
  }

  read(note: Note, place: Place): void {
    const is_free = this.partner === undefined && !this.#is_leaving;
    const sender = { ...place, token: note.from, uid: note.uid, terms: undefined };
    const suitor = this.#suitors.get(note.from);
    const is_a = this.#identity.endpoint === "A";
    if (note.kind === "seek") {
      const is_match = agree(note.identity, this.#identity) && fits(this.#hint, place);
      if (!is_free || !is_match || note.identity.endpoint === this.#identity.endpoint) return;
      if (!is_a) this.#seek([place]);
      else this.#propose(sender, "offer");
    } else if (note.kind === "offer") {
      if (is_free && this.#suitors.size === 0)
        this.#propose({ ...sender, terms: note.terms }, "accept");
    } else if (note.kind === "remind") {
      this.is_finalising = true;
      this.#on_change("LCI_CANCELLED", "the runtime was finalised first");
    } else if (note.kind === "close") {
      this.#suitors.delete(note.from);
      if (note.from === this.partner?.token) this.#lose_partner("LCI_PEER_FAILED", note.reason);
      else if (is_free && suitor !== undefined) this.#seek();
    } else if (is_free && suitor !== undefined) {
      this.partner = note.kind === "accept" ? { ...suitor, terms: note.terms } : suitor;
      if (is_a) this.#confirm(suitor);
      this.#suitors.delete(note.from);
      this.#dismiss_suitors();
      this.#watch(place);
      this.#on_change();
    }
  }

  /** Frees the path's name and, once no send is under way, tells the partner that none will come. */
  leave(reason: string, is_quiet: boolean): void {
    this.#is_leaving = true;
    this.#dismiss_suitors();
    if (this.partner === undefined) this.has_partner_left = this.has_said_goodbye = true;
    if (!is_quiet || this.partner === undefined || this.#is_saying_goodbye) return;
    this.#is_saying_goodbye = true;
    this.#tell(this.partner, { kind: "close", reason }, () => {
      this.has_said_goodbye = true;
      this.#on_change();
    });
  }

  end(): void {
    this.#exchange.pairings.delete(this.#token);
    for (const stop of this.#watches.splice(0)) stop();
  }

  #seek(only?: Place[]): void {
    const { notes, seekers } = this.#exchange;
    const known = [...seekers.values()].filter((place) => fits(this.#hint, place));
    const places = only ?? [...places_for(this.#hint), ...known];
    const [from, uid] = [this.#token, this.#device.get_attr_uid()];
    for (const place of new Map(places.map((at) => [`${at.rank} ${at.thread}`, at])).values())
      notes.send(place, { kind: "seek", from, uid, identity: this.#identity });
  }

  #propose(suitor: Partner, kind: "offer" | "accept"): void {
    this.#suitors.set(suitor.token, suitor);
    this.#tell(suitor, { kind, terms: this.#terms }, (error) => {
      // An end that has gone may have been an earlier path's; any other failure would come again.
      if (error === undefined || error.code === "LCI_PEER_FAILED") return;
      if (this.partner === undefined) this.#on_change(error.code, error.message);
    });
    if (kind === "accept") this.#watch(suitor);
  }

  #confirm(partner: Partner): void {
    this.is_confirming = true;
    this.#tell(partner, { kind: "confirm" }, () => {
      this.is_confirming = false;
      this.#on_change();
    });
  }

  #dismiss_suitors(): void {
    const suitors = [...this.#suitors.values()];
    this.#suitors.clear();
    for (const suitor of suitors)
      this.#tell(suitor, { kind: "close", reason: "the other end gave up" });
  }

  #tell(to: Partner, note: object, on_sent?: (error: lci.LciError | undefined) => void): void {
    const whole = { ...note, from: this.#token, uid: this.#device.get_attr_uid(), to: to.token };
    this.#exchange.notes.send(to, whole as Note, { device: this.#device, uid: to.uid }, on_sent);
  }

  #watch(place: Place): void {
    const stop = watch_peer(place.rank, place.thread, ({ code, message }) => {
      if (code !== "LCI_PEER_FAILED" || !fits(this.partner ?? {}, place)) return;
      this.#lose_partner(code, message.replace(/^.*?: /, ""));
    });
    this.#watches.push(
      stop,
      roll_call().watch(place, () => this.#meet_finalising(place)),
    );
  }

  #meet_finalising(place: Place): void {
    if (this.has_partner_left) return;
    if (this.partner === undefined) {
      const is_the_only_hope = place.rank === this.#hint.rank && place.thread === this.#hint.thread;
      if (is_the_only_hope && this.#suitors.size === 0)
        this.#lose_partner("LCI_PEER_FAILED", `rank ${place.rank} is finalising without this path`);
    } else if (!this.#has_reminded && fits(this.partner, place)) {
      this.#has_reminded = true;
      this.#tell(this.partner, { kind: "remind" });
    }
  }

  #lose_partner(code: lci.LciErrorCode, problem: string): void {
    this.has_partner_left = true;
    this.#on_change(code, problem);
  }
}
