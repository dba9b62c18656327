// A message's tag names its stream, its kind and its serial number. A payload is some numbers,
// and perhaps a packed rmr.
import type { Transfer } from "./protocol.ts";

export const Kind = {
  // The signals of puts.
  direct: 0,
  direct_truncated: 1,
  indirect: 2,
  indirect_ending: 3,
  /** In place of a put that failed. */
  lost: 4,
  /** The FIN of a sender: it has sent everything, or has not. */
  end: 5,
  cut: 6,
  /** Phase, sequence, size, wait-all, offset and region number, then the rmr. */
  advert: 7,
  /** The bytes freed, and whether adverts can be expected. */
  ack: 8,
  pull: 9,
  /** The receiver wants no more. */
  stop: 10,
  /** The caller's id, port, mode and whether it sends messages, then its ring. For stream 0. */
  connect: 11,
  /** The caller's id and port. For stream 0. */
  cancel_connect: 12,
  /** The listener's id for the stream, then its ring. */
  accept: 13,
  /** The number of the reason. */
  refuse: 14,
  /** It has no serial, and says nothing. */
  no_op: 15,
  /** The caller has found that the two ends share memory. */
  local: 16,
  /** The sender has left off using the ring, and waits for an advert. */
  pause: 17,
  /** To a peer that is finalising: a receive waits for it, or a send does. */
  recv_waiting: 18,
  send_waiting: 19,
} as const;

const KINDS = 32;
export const SERIALS = 2 ** 24;
export const IDS = 2 ** 24;

export function tag_of(id: number, serial: number, kind: number): number {
  return (id * SERIALS + serial) * KINDS + kind;
}

export const id_in = (tag: number) => Math.floor(tag / (SERIALS * KINDS));
export const serial_in = (tag: number) => (tag >>> 5) & (SERIALS - 1);
export const kind_in = (tag: number) => tag & (KINDS - 1);

export function kind_of({ direct, ends, truncated }: Transfer): number {
  if (direct) return truncated ? Kind.direct_truncated : Kind.direct;
  return ends ? Kind.indirect_ending : Kind.indirect;
}

export function transfer_of(kind: number, size: number, messages: boolean): Transfer {
  return {
    direct: kind <= Kind.direct_truncated,
    size,
    ends: messages && kind !== Kind.indirect,
    truncated: kind === Kind.direct_truncated,
  };
}

export const NOTHING = new Uint8Array(0);
const number = new Float64Array(1);
const number_bytes = new Uint8Array(number.buffer);

export function pack(numbers: number[], rmr: Uint8Array = NOTHING): Uint8Array {
  const bytes = new Uint8Array(numbers.length * 8 + rmr.length);
  for (let index = 0; index < numbers.length; index++) {
    number[0] = numbers[index];
    bytes.set(number_bytes, index * 8);
  }
  bytes.set(rmr, numbers.length * 8);
  return bytes;
}

/** Throws unless the payload has a whole number there. */
export function number_in(payload: Uint8Array, index: number): number {
  for (let byte = 0; byte < 8; byte++) number_bytes[byte] = payload[index * 8 + byte];
  if (payload.length < index * 8 + 8 || !Number.isSafeInteger(number[0]) || number[0] < 0)
    throw new RangeError("a malformed message");
  return number[0];
}

export function rmr_after(payload: Uint8Array, numbers: number): Uint8Array {
  return payload.subarray(numbers * 8);
}
