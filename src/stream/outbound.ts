// Carries out what the sender's state machine decides.
import * as lci from "../index.ts";
import { error_in, has_code } from "../layer/errors.ts";
import type { Waiter } from "../layer/waiter.ts";
import { AdvertWait } from "./advert_wait.ts";
import type { Link } from "./link.ts";
import { type Advert, copy_of, type Rules } from "./protocol.ts";
import { type Piece, type Send, Sender } from "./sender.ts";
import { Kind, kind_in, kind_of, NOTHING, number_in, rmr_after } from "./wire.ts";

export interface Sending extends Send {
  readonly bytes: Uint8Array;
  readonly mr: lci.MemoryRegion | undefined;
  /** It may be given up at any time, so puts work on copies. */
  readonly is_limited: boolean;
  readonly waiter: Waiter<lci.Status>;
  readonly result: lci.Status;
  is_taken: boolean;
  puts: number;
  error: unknown;
}

interface RemoteAdvert extends Advert {
  readonly offset: number;
  /** Not 0 for a region that comes again and again. */
  readonly region: number;
  readonly rmr: Uint8Array;
}

const KEPT_REGIONS = 256;

export class Outbound {
  readonly sender: Sender<Sending, RemoteAdvert>;
  /** Why nothing more can be sent. */
  error: lci.LciError | undefined = undefined;
  /** Some bytes that were posted will never be received. */
  has_lost_bytes = false;
  is_shut = false;
  #has_sent_fin = false;
  readonly #link: Link;
  readonly #ring: lci.Rmr;
  readonly #advert_wait: AdvertWait | undefined;
  readonly #advance: () => void;
  /** Unfinished sends, which end in order. */
  readonly #sendings: Sending[] = [];
  readonly #regions = new Map<number, lci.Rmr>();
  #puts = 0;
  #is_polling = false;
  #was_indirect = false;

  constructor(link: Link, rules: Rules & { patient: boolean }, ring: lci.Rmr, advance: () => void) {
    this.sender = new Sender(rules, ring.size);
    this.#link = link;
    this.#ring = ring;
    this.#advert_wait = rules.mode === "dynamic" && rules.patient ? new AdvertWait() : undefined;
    this.#advance = advance;
  }

  get is_over(): boolean {
    return this.#has_sent_fin && this.#sendings.length === 0;
  }

  add(sending: Sending): void {
    this.#sendings.push(sending);
    this.sender.sends.push(sending);
    this.#advert_wait?.on_send(sending.size);
  }

  /** False if some of it has gone already. */
  withdraw(sending: Sending): boolean {
    if (sending.taken > 0 || sending.is_taken) return false;
    this.sender.sends.splice(this.sender.sends.indexOf(sending), 1);
    sending.is_taken = true;
    return true;
  }

  on_advert(payload: Uint8Array): void {
    this.sender.on_advert({
      phase: number_in(payload, 0),
      sequence: number_in(payload, 1),
      size: number_in(payload, 2),
      wait_all: number_in(payload, 3) === 1,
      offset: number_in(payload, 4),
      region: number_in(payload, 5),
      rmr: payload,
    });
  }

  on_ack(payload: Uint8Array): boolean {
    this.#advert_wait?.on_ack(number_in(payload, 1) === 1);
    return this.sender.on_ack(number_in(payload, 0));
  }

  /** Fails the sends that are not yet wholly under way, and all later ones. */
  fail(error: lci.LciError): void {
    this.error ??= error;
    for (const sending of this.sender.sends.splice(0)) {
      this.has_lost_bytes = sending.is_taken = true;
      sending.error ??= error;
    }
  }

  /** `blocked` is a send whose caller is here, and may be kept waiting. */
  advance(blocked?: Sending): void {
    const { sender } = this;
    while (sender.sends.length > 0) {
      const piece = sender.next_direct();
      if (piece !== null) {
        this.#advert_wait?.on_direct();
        this.#transmit(piece, blocked);
      } else if (!sender.can_go_indirect() || this.#waits_for_advert()) {
        break;
      } else {
        this.#transmit(sender.next_indirect(), blocked);
      }
    }
    if ((this.is_shut || this.error) && sender.sends.length === 0 && !this.#has_sent_fin) {
      this.#has_sent_fin = true;
      this.#link.tell(this.error ? Kind.cut : Kind.end);
    }
    const sendings = this.#sendings;
    while (sendings.length > 0 && sendings[0].is_taken && sendings[0].puts === 0) {
      const { waiter, error, result } = sendings.shift() as Sending;
      if (error === undefined) waiter.resolve(result);
      else waiter.reject(error instanceof lci.LciError ? error_in("send", error) : error);
    }
  }

  #waits_for_advert(): boolean {
    const { sequence, sends } = this.sender;
    if (!this.#advert_wait?.is_worth_waiting(sequence, sends[0].size)) return false;
    if (this.#was_indirect) {
      this.#was_indirect = false;
      this.#link.tell(Kind.pause);
    }
    // The network is busy, so waiting costs nothing yet.
    if (this.#puts > 0) return true;
    if (this.#advert_wait.has_run_out(sequence, lci.idiom.clock_ms())) return false;
    if (!this.#is_polling) {
      this.#is_polling = true;
      lci.idiom.defer(this.#poll, true);
    }
    return true;
  }

  readonly #poll = () => {
    this.#is_polling = false;
    this.#advance();
  };

  #region_of({ region, rmr }: RemoteAdvert): lci.Rmr {
    const known = this.#regions.get(region);
    if (known !== undefined) return known;
    const unpacked = lci.unpack_rmr(rmr_after(rmr, 6));
    if (this.#regions.size === KEPT_REGIONS) this.#regions.clear();
    if (region !== 0) this.#regions.set(region, unpacked);
    return unpacked;
  }

  #transmit(piece: Piece<Sending, RemoteAdvert>, blocked?: Sending): void {
    const { send: sending, advert, from, size, is_last } = piece;
    const link = this.#link;
    const tag = link.next_tag(kind_of(piece));
    const copies = sending.is_limited;
    const blocks = sending === blocked && is_last && !copies && link.goes_as_message(size);
    const on_end = ({ error }: lci.Status) => {
      this.#on_put_end(sending, tag, error);
      this.#advance();
    };
    this.#was_indirect = advert === null;
    sending.is_taken = is_last;
    sending.puts++;
    this.#puts++;
    try {
      const put = {
        bytes: copies ? copy_of(sending.bytes, from, size) : sending.bytes,
        from: copies ? 0 : from,
        size,
        mr: copies ? undefined : sending.mr,
        rmr: advert === null ? this.#ring : this.#region_of(advert),
        to: piece.to + (advert?.offset ?? 0),
      };
      if (link.put(tag, put, blocks ? undefined : on_end).is_done()) this.#on_put_end(sending, tag);
    } catch (error) {
      const is_detached = sending.bytes.length < sending.size;
      const problem = "its buffer was transferred while in use; leave it alone until the send ends";
      this.#on_put_end(
        sending,
        tag,
        is_detached ? link.error("LCI_INVALID_ARGUMENT", problem) : error,
      );
    }
  }

  #on_put_end(sending: Sending, tag: number, error?: unknown): void {
    sending.puts--;
    this.#puts--;
    if (error === undefined) return;
    const link = this.#link;
    const is_gone = has_code(error, "LCI_PEER_FAILED");
    sending.error ??= error;
    this.has_lost_bytes = true;
    this.fail(
      is_gone ? error : link.error("LCI_CANCELLED", "an earlier send failed; connect anew"),
    );
    link.dispatcher.tell(link.peer, tag - kind_in(tag) + Kind.lost, NOTHING);
  }
}
