// The backend table's side of the boundary, as c/backend.h defines it. Offsets count 32-bit words.

export const Limit = {
  data: 65536,
  inject: 1024,
  packet_headroom: 128,
  address: 4096,
  key: 1024,
  error: 512,
} as const;

export const Result = { ok: 0, pending: 1, again: -1, broken: -2, failed: -3 } as const;

export const Can = { read: 1, write: 2, buffer: 4, map: 8, read_unchecked: 16 } as const;

/** What may be done to registered memory, beyond reading it here. */
export const Access = { none: 0, local_write: 1, remote_read: 2, all: 7 } as const;

export const Header = { word: 0, size: 1, tag_low: 2, tag_high: 3, target: 4 } as const;

/** Starts with a header. */
export const Event = {
  rank: 5,
  incarnation: 6,
  uid: 7,
  payload: 8,
  type: 10,
  context: 11,
  result: 12,
  words: 16,
} as const;

export const EventType = { message: 1, done: 2, broken: 3 } as const;

/** A message about to be sent. Starts with a header. */
export const Descriptor = { body_size: 5, context: 6, data: 8, packet: 10, body: 12 } as const;
