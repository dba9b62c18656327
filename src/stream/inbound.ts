// Carries out what the receiver's state machine decides, and owns the ring.
import * as lci from "../index.ts";
import { error_in } from "../layer/errors.ts";
import type { Waiter } from "../layer/waiter.ts";
import type { Link } from "./link.ts";
import type { Advert, Rules } from "./protocol.ts";
import { type Receive, Receiver } from "./receiver.ts";
import { Kind, pack, transfer_of } from "./wire.ts";

/** A region of the user's, and where in it a buffer begins. */
export interface Placement {
  readonly mr: lci.MemoryRegion;
  readonly offset: number;
}

export interface Receiving extends Receive {
  readonly buffer: lci.LciBuffer | null;
  readonly placement: Placement | undefined;
  readonly user_context: unknown;
  readonly waiter: Waiter<lci.Status>;
  /** The registration that was made for its advert. */
  own_region: lci.MemoryRegion | undefined;
}

/** The user's regions as adverts name them. With the number, a sender unpacks each only once. */
const names = new WeakMap<lci.MemoryRegion, { number: number; rmr: Uint8Array }>();
let last_number = 0;

function name_of(mr: lci.MemoryRegion) {
  const rmr = lci.get_rmr(mr);
  const name = names.get(mr) ?? { number: ++last_number, rmr: rmr.pack() };
  names.set(mr, name);
  return name;
}

function is_detached({ bytes, size }: Receiving): boolean {
  return bytes !== null && bytes.length !== size;
}

function joined({ parts, filled }: Receiving): Uint8Array {
  if (parts?.length === 1) return parts[0];
  const whole = new Uint8Array(filled);
  let at = 0;
  for (const part of parts ?? []) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

export class Inbound {
  readonly receiver: Receiver<Receiving>;
  readonly packed_ring: Uint8Array;
  /** The ring is freed: nothing more comes, and nothing is left to take. */
  is_over = false;
  readonly #link: Link;
  readonly #messages: boolean;
  readonly #ring: Uint8Array;
  readonly #region: lci.MemoryRegion;
  /** Why the bytes end early. Those that came before are still delivered. */
  #error: lci.LciError | undefined = undefined;
  /** Whether the latest receive was of a kind that is advertised. */
  #advertises = false;
  /** Why this end takes no more. */
  #stopped: lci.LciError | undefined = undefined;

  constructor(link: Link, rules: Rules, ring_size: number) {
    this.#link = link;
    this.#messages = rules.messages;
    this.#ring = lci.alloc_memory(ring_size);
    try {
      this.#region = lci.register_memory(this.#ring);
    } catch (error) {
      lci.free_memory(this.#ring);
      throw error;
    }
    this.packed_ring = lci.get_rmr(this.#region).pack();
    this.receiver = new Receiver(rules, this.#ring);
  }

  add(receiving: Receiving): void {
    this.#advertises = receiving.may_advertise;
    this.receiver.receives.push(receiving);
  }

  /** False if it breaks the protocol. */
  on_transfer(kind: number, size: number): boolean {
    if (this.#stopped || this.#error) return true;
    return this.receiver.on_transfer(transfer_of(kind, size, this.#messages));
  }

  /** What follows a gap is dropped. Puts may go on landing until `end`. */
  on_gap(error: lci.LciError): void {
    if (!this.receiver.is_ended) this.#error ??= error;
  }

  /** The peer writes no more into this thread's memory. */
  end(error?: lci.LciError): void {
    if (error !== undefined) this.on_gap(error);
    this.receiver.is_ended = true;
  }

  stop(error: lci.LciError): void {
    if (this.#stopped) return;
    this.#stopped = error;
    if (!this.receiver.is_ended) this.#link.tell(Kind.stop);
  }

  /** False if the peer may be writing into its buffer. */
  withdraw(receiving: Receiving): boolean {
    if (!this.receiver.withdraw(receiving)) return false;
    this.#release(receiving);
    return true;
  }

  advance(): void {
    const { receiver } = this;
    do this.#take_steps();
    while (receiver.is_ended && this.#end_first());
    if (this.#stopped)
      for (const receiving of receiver.drop()) this.#reject(receiving, this.#stopped);
    if (this.is_over || !receiver.is_ended || !receiver.is_empty) return;
    this.is_over = true;
    this.#region[Symbol.dispose]();
    lci.free_memory(this.#ring);
  }

  #take_steps(): void {
    const link = this.#link;
    while (!this.#stopped) {
      const step = this.receiver.step();
      if (step === null) return;
      if (step.kind === "complete") this.#resolve(step.receive);
      else if (step.kind === "advert") this.#advertise(step.receive, step.advert);
      else if (step.kind === "ack")
        link.tell(Kind.ack, pack([step.freed, Number(this.#advertises)]));
      else if (step.kind === "pull") link.tell(Kind.pull);
      else this.#reject(step.receive, this.#detached());
    }
  }

  #detached(): lci.LciError {
    const problem =
      "its buffer was transferred while in use; leave it alone until the receive ends";
    return this.#link.error("LCI_INVALID_ARGUMENT", problem);
  }

  /** For a stream that has run dry. False if no receive waits. */
  #end_first(): boolean {
    const first = this.receiver.receives[0];
    if (first === undefined || this.#stopped) return false;
    if (this.#error) {
      // Bytes that fall short of a wait-all must not pass for the end. A plain receive gets them.
      this.receiver.withdraw(first);
      this.#reject(first, this.#error);
    } else {
      this.#resolve(this.receiver.take_first(), first.filled === 0);
    }
    return true;
  }

  #advertise(receiving: Receiving, { phase, sequence, size, wait_all }: Advert): void {
    const { placement, filled } = receiving;
    let name: { number: number; rmr: Uint8Array };
    try {
      if (is_detached(receiving)) throw this.#detached();
      if (placement === undefined)
        receiving.own_region ??= lci.register_memory(receiving.bytes as Uint8Array);
      name = placement
        ? name_of(placement.mr)
        : { number: 0, rmr: lci.get_rmr(receiving.own_region as lci.MemoryRegion).pack() };
    } catch (error) {
      this.receiver.retract({ phase, sequence, size, wait_all });
      this.receiver.withdraw(receiving);
      this.#reject(receiving, error as lci.LciError);
      return;
    }
    const offset = (placement?.offset ?? 0) + filled;
    const numbers = [phase, sequence, size, Number(wait_all), offset, name.number];
    this.#link.tell(Kind.advert, pack(numbers, name.rmr));
  }

  #resolve(receiving: Receiving, is_end = false): void {
    if (is_detached(receiving)) {
      this.#reject(receiving, this.#detached());
      return;
    }
    if (receiving.truncated) {
      const problem = `the message is larger than the buffer of ${receiving.size} bytes; post a larger one, or null for any size`;
      this.#reject(receiving, this.#link.error("LCI_TRUNCATED", problem));
      return;
    }
    const { rank, thread } = this.#link.peer;
    const { filled: size, user_context } = receiving;
    const buffer = is_end ? null : (receiving.buffer ?? joined(receiving));
    this.#release(receiving);
    receiving.waiter.resolve(lci.idiom.make_status({ rank, thread, size, buffer, user_context }));
  }

  #release(receiving: Receiving): void {
    receiving.own_region?.[Symbol.dispose]();
    if (receiving.filled === 0 || !is_detached(receiving)) return;
    this.stop(
      this.#link.error("LCI_CANCELLED", "a transferred buffer took bytes with it; connect anew"),
    );
  }

  #reject(receiving: Receiving, error: lci.LciError): void {
    this.#release(receiving);
    receiving.waiter.reject(error_in("recv", error));
  }
}
