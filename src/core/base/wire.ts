// The protocol between devices. A header's word holds the kind, flags and a sequence number.

export const Kind = {
  /** `target` names a matching engine. */
  send: 1,
  /** `target` names a remote completion, here and for the next two if they are `signalled`. */
  am: 2,
  put: 3,
  get: 4,
  /** `target` is the operation; the data is the operand and the value to compare with. */
  atomic: 5,
  /** Follows a put or get that needed no message. */
  signal: 6,
  /** Asks for a `fin` once all before it has arrived. */
  ping: 7,
  /** Ends the operation that `target` names, with the failure in `tag_low`. */
  fin: 8,
  /** Asks for a rendezvous in fragments, where the data cannot be read remotely. */
  rtr: 9,
  fragment: 10,
  /** Answers a large get with a rendezvous. */
  rts: 11,
  /** Lets the peer send `tag_low` more bytes. */
  credit: 12,
  /** Takes back the `revocable` send that `target` names, if it is still unmatched. */
  cancel: 13,
} as const;

export const Word = {
  kind: 0xf,
  policy_shift: 4,
  policy: 0x70,
  /** In a put, which has no policy: `target` is an atomic's code, to apply to each element. */
  accumulates: 0x10,
  /** The data is a key with which to read the real data. */
  rendezvous: 1 << 7,
  fin_on_arrival: 1 << 8,
  fin_on_match: 1 << 9,
  signalled: 1 << 10,
  cancellable: 1 << 11,
  /** The library's own traffic, which flow control must not hold up. */
  system: 1 << 12,
  /** A body of reply, region and offset goes before the data. */
  short_body: 1 << 13,
  /** The same, and a size. */
  long_body: 1 << 14,
  sequence_shift: 16,
  flags: 0xffff,
} as const;

export const Body = { reply: 0, region: 1, offset: 2, size: 4 } as const;

export function body_size(word: number): number {
  if (word & Word.long_body) return 24;
  return word & Word.short_body ? 16 : 0;
}

/** The bytes that a sender may have on their way to one device. */
export const WINDOW = 512 * 1024;

/** What a message costs its receiver beyond its bytes: the record that holds it. */
export const MESSAGE_OVERHEAD = 256;

export const costs_credit = (word: number): boolean =>
  (word & Word.kind) <= Kind.signal && (word & Word.system) === 0;

export const MAX_MESSAGE = 2 ** 32;

/** Above the operation in an atomic's code; c/base/atomic.c has the same. */
export const Atomic = { narrow: 8, signed: 16, float: 32 } as const;

export const MAX_RCOMP = 2 ** 32 - 1;

/** Ids of devices, engines and remote completions from `first` to `last` are the library's. */
export const LibraryIds = { first: 2 ** 19, last: 2 ** 20 - 1 } as const;
