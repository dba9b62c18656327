// Each message is an active message: a header, then perhaps a payload. Its tag is the address.

export const Kind = {
  /** A put with its data. */
  put: 0,
  /** A put whose data is a send of its own, which the target receives in place. */
  put_rendezvous: 1,
  get: 2,
  /** A get from the completed buffer of the epoch in `epoch`. */
  get_past: 3,
  /** Asks for a reply once the origin's earlier puts have all been placed or refused. */
  flush: 4,
  /** Takes back a put or get that still waits. */
  cancel: 5,
  /** Carries an {@link Outcome} in `offset`. For a get, the data follows here or in a send. */
  reply: 6,
  /** Gives back `size` bytes of credit. */
  credit: 7,
  /** To a thread that is finalising: something waits for it. `offset` numbers the ping. */
  ping: 8,
  /** Answers a ping: it will put no more. */
  idle: 9,
  /** From a thread's placer: there is a log to read. */
  wake: 10,
} as const;

export const Flag = {
  may_wait: 16,
  confirm: 32,
  /** It has a limit, so a `cancel` may follow. */
  cancellable: 64,
  /** It was given up before it had left. */
  cancelled: 128,
  /** Never sent: the placer moves its data, and replies. */
  placed: 256,
} as const;
const KIND_BITS = 15;

export const Outcome = {
  ok: 0,
  /** The reply's `size` is that of the buffer. */
  out_of_bounds: 1,
  no_buffer: 2,
  closed: 3,
  rewound: 4,
  no_such_epoch: 5,
  not_received: 6,
  finalising: 7,
} as const;

/** The id in the refusal of a put that asked for no confirmation. */
export const NO_ID = 0;
export const LAST_ID = 2 ** 30;
/** Offsets, sizes and epochs have 40 bits. */
export const FIELD_LIMIT = 2 ** 40 - 1;
export const HEADER_BYTES = 20;
/** How much of its eager puts an origin may leave with one target. More go by rendezvous. */
export const CREDIT_BYTES = 2 ** 20;

export interface Header {
  kind: number;
  flags: number;
  id: number;
  offset: number;
  size: number;
  epoch: number;
}

export function header(
  kind: number,
  flags: number,
  id: number,
  offset: number,
  size: number,
  epoch = 0,
): Header {
  return { kind, flags, id, offset, size, epoch };
}

export const credit_for = (size: number): number => {
  return size + 256;
};

/** The tag of the send that carries an operation's data. Both ends name the origin's thread. */
export function data_tag(kind: number, origin_thread: number, id: number): number {
  return (origin_thread * 2 + Number(kind !== Kind.put_rendezvous)) * 2 ** 31 + id;
}

// Byte by byte, because a view of a fresh message would cost more than all the rest of a put.
const write_word = (frame: Uint8Array, at: number, value: number): void => {
  frame[at] = value;
  frame[at + 1] = value >> 8;
  frame[at + 2] = value >> 16;
  frame[at + 3] = value >> 24;
};

const read_word = (frame: Uint8Array, at: number): number => {
  return (frame[at] | (frame[at + 1] << 8) | (frame[at + 2] << 16) | (frame[at + 3] << 24)) >>> 0;
};

const write_field = (frame: Uint8Array, at: number, value: number): void => {
  write_word(frame, at, value | 0);
  frame[at + 4] = value < 2 ** 31 ? 0 : value / 2 ** 32;
};

const read_field = (frame: Uint8Array, at: number): number => {
  const low = read_word(frame, at);
  return frame[at + 4] === 0 ? low : low + frame[at + 4] * 2 ** 32;
};

export const write_header = (frame: Uint8Array, head: Header): void => {
  frame[0] = head.kind | head.flags;
  write_word(frame, 1, head.id);
  write_field(frame, 5, head.offset);
  write_field(frame, 10, head.size);
  write_field(frame, 15, head.epoch);
};

export function frame_of(head: Header): Uint8Array {
  const frame = new Uint8Array(HEADER_BYTES);
  write_header(frame, head);
  return frame;
}

export const id_in = (frame: Uint8Array): number => read_word(frame, 1);
export const offset_in = (frame: Uint8Array): number => read_field(frame, 5);

export function read_header(frame: Uint8Array): Header {
  return header(
    frame[0] & KIND_BITS,
    frame[0] & ~KIND_BITS,
    id_in(frame),
    offset_in(frame),
    read_field(frame, 10),
    read_field(frame, 15),
  );
}

export const write_payload = (frame: Uint8Array, payload: Uint8Array): void => {
  const size = payload.length;
  if (size > 32) frame.set(payload, HEADER_BYTES);
  else for (let at = 0; at < size; at++) frame[HEADER_BYTES + at] = payload[at];
};

export const copy_payload = (frame: Uint8Array, into: Uint8Array, offset: number): void => {
  const size = frame.length - HEADER_BYTES;
  if (size > 256) into.set(frame.subarray(HEADER_BYTES), offset);
  else for (let at = 0; at < size; at++) into[offset + at] = frame[HEADER_BYTES + at];
};

export function show_address(address: number | bigint): string {
  return `mailbox 0x${address.toString(16)}`;
}
