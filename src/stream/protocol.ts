// What the two ends of one direction of a stream say to each other. The protocol is that of
// MacArthur and Russell, "An Efficient Method for Stream Semantics over RDMA". sender.ts and
// receiver.ts are its state machines: they know no clock and no network, and only need each end's
// messages to reach the other in order.

export const MODES = ["dynamic", "direct", "indirect"] as const;

/** Whether bytes go straight into the buffers of receives, through the ring, or as suits best. */
export type Mode = (typeof MODES)[number];

export interface Rules {
  readonly mode: Mode;
  /** Each send is one message, and each receive takes one. */
  readonly messages: boolean;
}

/** A receive's buffer, offered to the sender. */
export interface Advert {
  readonly phase: number;
  /** Its place in the stream. Behind other adverts, this is only a lower bound. */
  readonly sequence: number;
  readonly size: number;
  /** It stays in use until it is full. */
  readonly wait_all: boolean;
}

/** What the receiver learns once the bytes are in place. */
export interface Transfer {
  readonly direct: boolean;
  readonly size: number;
  /** It ends a message. */
  readonly ends: boolean;
  /** The message was larger than the advertised buffer. */
  readonly truncated: boolean;
}

/** How the bytes of one direction have travelled. */
export interface TransferCounts {
  bytes: number;
  /** Transfers straight into the buffer of a receive. */
  direct: number;
  /** Transfers through the ring. */
  indirect: number;
  /** Changes from one kind to the other. A stream begins as direct. */
  switches: number;
}

export class Tally {
  readonly counts: TransferCounts = { bytes: 0, direct: 0, indirect: 0, switches: 0 };
  #was_direct = true;

  add({ direct, size }: Transfer): void {
    const { counts } = this;
    counts.bytes += size;
    if (direct) counts.direct++;
    else counts.indirect++;
    if (direct !== this.#was_direct) counts.switches++;
    this.#was_direct = direct;
  }
}

export function is_direct(phase: number): boolean {
  return phase % 2 === 0;
}

/** The end of a message takes one place in the stream and in the ring, so empty ones count too. */
export function span_of({ size, ends }: Pick<Transfer, "size" | "ends">): number {
  return ends ? size + 1 : size;
}

/** A ring is filled and acknowledged in such parts, so that the two copies overlap. */
export function quantum_of(ring_size: number): number {
  return Math.ceil(ring_size / 4);
}

/** Not `slice`, which on a `Buffer` gives a view. */
export function copy_of(bytes: Uint8Array, from: number, size: number): Uint8Array {
  return new Uint8Array(bytes.subarray(from, from + size));
}
