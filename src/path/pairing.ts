// How the two ends of a path find each other, and part. No third thread takes part, so a path can be
// made while all others compute.
//
// Each end tells every thread where the other might be that it seeks. The later one is heard, and
// if that is A, B answers with a seek of its own. Then A offers, B accepts and A confirms, over the
// path's own route, so that both ways are open. Each message names its end by a token, which makes a
// message for an earlier path harmless.
import { randomUUID } from "node:crypto";
import type * as lci from "../index.ts";
import { type ThreadAddress, watch_and_ping } from "../layer/peers.ts";
import { per_runtime } from "../layer/state.ts";
import { ControlChannel, fits, type Hint, Rcomp, threads_for } from "./control.ts";
import { ANY_ADDRESS, type Interconnect } from "./interconnect.ts";
import type { Endpoint } from "./settings.ts";

/** What both ends must have in common, and an address that must agree if both have one. */
export interface Identity {
  key: string;
  address: string | undefined;
  endpoint: Endpoint;
}

type ControlMessage = { from: string; uid: number; to?: string } & (
  | { kind: "seek"; identity: Identity }
  | { kind: "offer" | "accept"; description: unknown }
  | { kind: "confirm" }
  // To a partner that is finalising. Its close then comes behind all that it has sent.
  | { kind: "ping" }
  | { kind: "close"; reason: string }
);

export interface Partner extends ThreadAddress {
  token: string;
  /** Of its device. */
  uid: number;
  description: unknown;
}

const pairing_table = per_runtime(() => {
  const pairings = new Map<string, Pairing>();
  /** Hand-made Workers are known only from their own seeking. */
  const seekers = new Map<string, ThreadAddress>();
  const lookouts = new Set<{ identity: Identity; is_sought: boolean }>();
  const channel: ControlChannel<ControlMessage> = new ControlChannel(
    Rcomp.pairing,
    (message, place) => {
      if (message.kind === "seek") {
        seekers.set(`${place.rank} ${place.thread}`, place);
        for (const lookout of lookouts)
          lookout.is_sought ||= match(lookout.identity, message.identity);
        for (const pairing of pairings.values()) pairing.read(message, place);
      } else {
        pairings.get(message.to as string)?.read(message, place);
      }
    },
  );
  return { pairings, seekers, lookouts, channel };
});

function agree(one: Identity, other: Identity): boolean {
  const { address = other.address } = one;
  return one.key === other.key && address === (other.address ?? address);
}

function match(one: Identity, other: Identity): boolean {
  return one.endpoint !== other.endpoint && agree(one, other);
}

/** A `key` takes the place of what the interconnect has in common with the other end's. */
export function identity_of({ flags, ...link }: Interconnect, endpoint: Endpoint, key?: string) {
  const is_addressed = key === undefined && "port" in flags && flags.IP !== ANY_ADDRESS;
  return { key: key ?? link.key, address: is_addressed ? flags.IP : undefined, endpoint };
}

/** Notes whether the other end is sought in this job. Gives nothing if this thread has that end. */
export function look_out(identity: Identity) {
  const { lookouts, pairings } = pairing_table();
  const ends = [...lookouts, ...pairings.values()];
  if (ends.some((end) => match(identity, end.identity))) return undefined;
  const lookout = { identity, is_sought: false, stop: () => void lookouts.delete(lookout) };
  lookouts.add(lookout);
  return lookout;
}

export function is_taken(identity: Identity, hint: Hint): boolean {
  return [...pairing_table().pairings.values()].some((pairing) => pairing.is_like(identity, hint));
}

export class Pairing {
  /** Set once both ends have agreed. */
  partner: Partner | undefined;
  /** Whether the partner still needs this thread to progress, to learn of that. */
  is_confirming = false;
  /** Whether the partner will send no more. */
  has_partner_left = false;
  has_sent_close = false;
  /** Whether this thread is finalising, so that nobody will come to destroy the path. */
  is_finalising = false;
  readonly #token = randomUUID();
  readonly #pairing_table = pairing_table();
  readonly identity: Identity;
  readonly #hint: Hint;
  readonly #device: lci.Device;
  readonly #description: unknown;
  /** Told of each change, with an error if the path cannot go on. */
  readonly #on_change: (code?: lci.LciErrorCode, problem?: string) => void;
  /** For A, the ends that it has made an offer to. For B, the one whose offer it has accepted. */
  readonly #candidates = new Map<string, Partner>();
  readonly #watches: (() => void)[] = [];
  #has_pinged = false;
  #is_leaving = false;
  #is_sending_close = false;

  constructor(
    identity: Identity,
    hint: Hint,
    device: lci.Device,
    description: unknown,
    on_change: (code?: lci.LciErrorCode, problem?: string) => void,
  ) {
    this.identity = identity;
    this.#hint = hint;
    this.#device = device;
    this.#description = description;
    this.#on_change = on_change;
  }

  begin(): void {
    const { rank, thread } = this.#hint;
    this.#pairing_table.pairings.set(this.#token, this);
    if (rank !== undefined && thread !== undefined) this.#watch({ rank, thread });
    this.#seek();
  }

  is_like(identity: Identity, { rank, thread }: Hint): boolean {
    const is_same = identity.endpoint === this.identity.endpoint && agree(identity, this.identity);
    return is_same && !this.#is_leaving && rank === this.#hint.rank && thread === this.#hint.thread;
  }

  read(message: ControlMessage, place: ThreadAddress): void {
    const is_free = this.partner === undefined && !this.#is_leaving;
    const sender = { ...place, token: message.from, uid: message.uid, description: undefined };
    const candidate = this.#candidates.get(message.from);
    const is_a = this.identity.endpoint === "A";
    if (message.kind === "seek") {
      if (!is_free || !match(message.identity, this.identity) || !fits(this.#hint, place)) return;
      if (!is_a) this.#seek([place]);
      else this.#propose(sender, "offer");
    } else if (message.kind === "offer") {
      if (is_free && this.#candidates.size === 0)
        this.#propose({ ...sender, description: message.description }, "accept");
    } else if (message.kind === "ping") {
      this.is_finalising = true;
      this.#on_change("LCI_CANCELLED", "the runtime was finalised first");
    } else if (message.kind === "close") {
      this.#candidates.delete(message.from);
      if (message.from === this.partner?.token)
        this.#lose_partner("LCI_PEER_FAILED", message.reason);
      else if (is_free && candidate !== undefined) this.#seek();
    } else if (is_free && candidate !== undefined) {
      this.partner =
        message.kind === "accept" ? { ...candidate, description: message.description } : candidate;
      if (is_a) this.#confirm(candidate);
      this.#candidates.delete(message.from);
      this.#dismiss_candidates();
      this.#watch(place);
      this.#on_change();
    }
  }

  /** Frees the path's name and, once no send is under way, tells the partner that none will come. */
  leave(reason: string, is_quiet: boolean): void {
    this.#is_leaving = true;
    this.#dismiss_candidates();
    if (this.partner === undefined) this.has_partner_left = this.has_sent_close = true;
    if (!is_quiet || this.partner === undefined || this.#is_sending_close) return;
    this.#is_sending_close = true;
    this.#tell(this.partner, { kind: "close", reason }, () => {
      this.has_sent_close = true;
      this.#on_change();
    });
  }

  end(): void {
    this.#pairing_table.pairings.delete(this.#token);
    for (const stop of this.#watches.splice(0)) stop();
  }

  #seek(only?: ThreadAddress[]): void {
    const { channel, seekers } = this.#pairing_table;
    const known = [...seekers.values()].filter((place) => fits(this.#hint, place));
    const places = only ?? [...threads_for(this.#hint), ...known];
    const [from, uid] = [this.#token, this.#device.get_attr_uid()];
    for (const place of new Map(places.map((at) => [`${at.rank} ${at.thread}`, at])).values())
      channel.send(place, { kind: "seek", from, uid, identity: this.identity });
  }

  #propose(candidate: Partner, kind: "offer" | "accept"): void {
    this.#candidates.set(candidate.token, candidate);
    this.#tell(candidate, { kind, description: this.#description }, (error) => {
      // An end that has gone may have been an earlier path's; any other failure would come again.
      if (error === undefined || error.code === "LCI_PEER_FAILED") return;
      if (this.partner === undefined) this.#on_change(error.code, error.message);
    });
    if (kind === "accept") this.#watch(candidate);
  }

  #confirm(partner: Partner): void {
    this.is_confirming = true;
    this.#tell(partner, { kind: "confirm" }, () => {
      this.is_confirming = false;
      this.#on_change();
    });
  }

  #dismiss_candidates(): void {
    const candidates = [...this.#candidates.values()];
    this.#candidates.clear();
    for (const candidate of candidates)
      this.#tell(candidate, { kind: "close", reason: "the other end gave up" });
  }

  #tell(to: Partner, message: object, on_sent?: (error: lci.LciError | undefined) => void): void {
    const whole = { ...message, from: this.#token, uid: this.#device.get_attr_uid(), to: to.token };
    this.#pairing_table.channel.send(
      to,
      whole as ControlMessage,
      { device: this.#device, uid: to.uid },
      on_sent,
    );
  }

  #watch(place: ThreadAddress): void {
    const on_gone = ({ code, problem }: lci.LciError) => {
      if (code === "LCI_PEER_FAILED" && fits(this.partner ?? {}, place))
        this.#lose_partner(code, problem);
    };
    this.#watches.push(watch_and_ping(place, on_gone, () => this.#on_finalising(place)));
  }

  #on_finalising(place: ThreadAddress): void {
    if (this.has_partner_left) return;
    if (this.partner === undefined) {
      const is_only_candidate =
        place.rank === this.#hint.rank && place.thread === this.#hint.thread;
      if (is_only_candidate && this.#candidates.size === 0)
        this.#lose_partner("LCI_PEER_FAILED", `rank ${place.rank} is finalising without this path`);
    } else if (!this.#has_pinged && fits(this.partner, place)) {
      this.#has_pinged = true;
      this.#tell(this.partner, { kind: "ping" });
    }
  }

  #lose_partner(code: lci.LciErrorCode, problem: string): void {
    this.has_partner_left = true;
    this.#on_change(code, problem);
  }
}
