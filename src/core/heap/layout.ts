// The records in the heap. Offsets count 32-bit words; those marked "wide" hold a double.

export const RECORD_WORDS = 64;

// A reference is the index of a record's first word. The brands keep one kind from passing for another.
export type OpRef = number & { readonly _op: true };
export type PeerRef = number & { readonly _peer: true };
export type RegionRef = number & { readonly _region: true };
export type ThreadRef = number & { readonly _thread: true };

/** No record, of any kind. */
export const NONE = 0 as OpRef & PeerRef & RegionRef & ThreadRef;

/** Process-wide words at the start of the heap. */
export const Root = {
  top: 1,
  spare_records: 2,
  last_region: 3,
  finalisations: 4,
  progress_threads: 5,
  /** Two words. */
  secret: 6,
  /** Counts the messages that their senders have cancelled. */
  cancellations: 8,
  /** How many threads only progress, and so never send. */
  running_progress_threads: 9,
  /** Whether the main thread keeps alive the memory that Workers lend; see loans.ts. */
  keeps_loans: 10,
  /** The record of the slab; see slab.ts. */
  slab: 11,
  /** The block of the signal log; see signal_log.ts. */
  signal_log: 12,
} as const;

/** Every record starts with these, so that any can be in one list and one table. */
export const Link = {
  next: 0,
  previous: 1,
  chain: 2,
  same_next: 3,
  same_previous: 4,
  key0: 5,
  key1: 6,
  key2: 7,
  key3: 8,
} as const;

/**
 * An operation: a post, an unexpected message, a reply that waits for room, or a status in a shared
 * completion object. Any thread that holds the right lock can carry it on. Names with one offset
 * overlay each other, and are never in use at the same time.
 */
export const Op = {
  /** While it `has_reply_id`: the number by which the peer's replies name it. */
  reply_id: Link.key2,
  /** Outlives reuse, so that a late event cannot end the record's next operation. */
  generation: 9,
  /** The thread record of a post; 0 for the library's own operations. */
  owner: 10,
  /** A post's request in its thread. */
  slot: 11,
  /** The thread record of a message that is `held_by_thread`. */
  holder: 11,
  step: 12,
  /** An unmatched receive's place in the order of posting. */
  post_order: 13,
  /** An unexpected message's first `IndexEntry`. */
  index_entry: 13,
  /** The port of a matched receive's message. */
  carrier_port: 13,
  /** The incarnation of the thread whose region a put, get or atomic names. */
  rmr_incarnation: 13,
  /** A prepared status, for when another thread completes the post. */
  shared_status: 14,
  /** The user's registration that covers the local data. */
  local_region: 15,
  /** Wide. The local data. */
  address: 16,
  /** Wide. The room in a receive's buffer; -1 if it has none. */
  capacity: 18,
  /** The next in its peer's ordering queue. */
  next_ordered: 18,
  /** An unexpected message's place in the order of arrival. */
  arrival_order: 19,

  /** From here to `inline`, a receive's fields are cleared when it matches. */
  task: 20,
  flags: 21,
  peer: 22,
  word: 23,
  target: 24,
  tag_low: 25,
  tag_high: 26,
  rank: 27,
  thread: 28,
  uid: 29,
  /** The peer's `reply_id` for the same operation. */
  reply: 30,
  /** The id of the peer's region. */
  region: 31,
  /** In the RTS that answers a get: the peer's `reply_id` of that get. */
  answered_get: 31,
  failure: 32,
  /** The failure to tell the peer. */
  fin_failure: 33,
  /** For the record of a packet under way: the post that ends with it. */
  carried: 34,
  /** For a cancellable message, and the receive that takes it. */
  cancel_token: 34,
  /** For a shared status: the thread that keeps its objects. */
  home_thread: 34,
  /** What it holds against its sender's credit. */
  charge: 35,
  key_size: 36,
  /** The shared completion object that a status is for. */
  comp: 37,
  /** Wide, from here on. The bytes to report, and those that the sender sent. */
  size: 38,
  full_size: 40,
  /** The displacement in the peer's region. */
  offset: 42,
  /** For a shared status: a `user_context` that is a number. */
  numeric_context: 42,
  /** Before an RMA starts: where the peer's arena has the region, and the region's size. */
  arena_offset: 44,
  region_size: 46,
  /** After an RTS: where the data lies in the region that the key opens. */
  key_offset: 46,
  /** For an unmatched receive whose key is `masked`: the two words of its tag mask. */
  tag_mask: 46,
  /** For a shared status whose buffer is lent: the loan, and the view's type, offset and length. */
  loan: 30,
  view_type: 24,
  view_offset: 44,
  view_length: 46,
  /** For a transfer in fragments: the bytes moved so far and, at the sender, in all. */
  transferred: 44,
  transfer_size: 46,
  /** The peer's memory key; for a shared status, its packed fields. */
  key: 48,
  /** The `Registration` of the local data, where no region of the user's covers it. */
  registration: 50,
  /** Data that the record holds: in `inline`, allocated, or borrowed from an event. */
  payload: 52,
  /** Small data, or the operands of an atomic. */
  inline: 54,
  /** With a key: the guard's value (wide), the sizes of the two keys, and the value read (wide). */
  guard: 54,
  data_key_size: 56,
  guard_key_size: 57,
  guard_read: 58,
} as const;

export const INLINE_BYTES = (RECORD_WORDS - Op.inline) * 4;

/** What an operation does next. steps.ts shows how one follows another. */
export const Task = {
  message: 1,
  /** A put, get or atomic whose way is not chosen yet. */
  rma: 2,
  fence: 3,
  rendezvous_get: 4,
  rtr: 5,
  fragments: 6,
  fin: 7,
  signal: 8,
  /** In a thread's queue: a message for it to route, or a status that another thread took. */
  route: 9,
  free_status: 10,
  /** Reads the guard of the key with which the data was read. */
  verify: 11,
  /** Reads the guard of a region's key before the adapter is given that key; then the put or get. */
  check_key: 12,
  transfer: 13,
} as const;

export type TaskCode = (typeof Task)[keyof typeof Task];

export const Flag = {
  /** Completes only when the peer needs nothing more from this thread. */
  until_sent: 1,
  /** Counted in its peer's `pending_rma`. */
  pending_rma: 1 << 1,
  /** Counted in its owner's `exposed` or `writers`. */
  exposed: 1 << 2,
  has_writer: 1 << 3,
  expects_data: 1 << 4,
  /** In its peer's ordering queue, where it first `needs_room` and is at last `ready`. */
  ordered: 1 << 5,
  needs_room: 1 << 6,
  ready: 1 << 7,
  owns_key: 1 << 8,
  owns_payload: 1 << 9,
  has_payload: 1 << 10,
  /** The user chose the protocol. */
  by_message: 1 << 11,
  by_packet: 1 << 12,
  /** A transport may still touch the buffer, though the operation has failed. */
  quarantined: 1 << 13,
  /** Its data moves in fragments after an RTR, and a FIN follows the last. */
  fragmented: 1 << 14,
  numeric_context: 1 << 15,
  signed: 1 << 16,
  /** A message that counts in the `exposed` of its `holder`. */
  held_by_thread: 1 << 17,
  has_reply_id: 1 << 18,
  /** It has asked for fragments, but could also read the data. */
  may_read: 1 << 19,
  float: 1 << 20,
  /** Its payload is the program's, and so goes into memory from `set_allocator`; and it has. */
  wants_allocator: 1 << 21,
  allocated: 1 << 22,
  /** Its payload is a packet of the slab. */
  in_slab: 1 << 23,
} as const;

/** One remote device, as one local device knows it. */
export const Peer = {
  state: 9,
  /** The largest message that can be copied to it at once; -1 unless it is connected. */
  copy_limit: 10,
  credit: 11,
  sent: 12,
  received: 13,
  /** Its thread index and, above that, its epoch; 0 until that is known. */
  incarnation: 14,
  /** Credit used by messages that have arrived, and not yet given back. */
  owed: 15,
  /** Wide. */
  endpoint: 16,
  link: 18,
  /** Lists: posts in order; replies and system messages; operations that wait for the peer. */
  backlog: 20,
  replies: 21,
  in_flight: 22,
  backlog_length: 23,
  /** Bytes held for it, and given up again. Only `released` is written without the lock. */
  charged: 24,
  released: 25,
  /** Signals that wait for an earlier one, linked by `same_next`. */
  ordered_first: 26,
  ordered_last: 27,
  /** How many messages have overtaken others, and wait in the port's table. */
  out_of_order: 28,
  port: 29,
  rank: 30,
  thread: 31,
  uid: 32,
  capabilities: 33,
  /** Which of the port's endpoints reaches it. */
  side: 34,
  busy: 35,
  next_busy: 36,
  /** Puts, gets and atomics under way; and whether puts were sent that nobody confirmed. */
  pending_rma: 37,
  unconfirmed: 38,
  /** A failure of an unconfirmed put: the peer's, to tell it; ours, to tell the next fence. */
  their_failure: 39,
  our_failure: 40,
  /** Why it is dead. */
  failure: 41,
  /** The record for an earlier thread of the same index. */
  predecessor: 42,
  /** Whether it was sent anything since finalisation last asked. */
  active: 43,
  /** What it held when it was last refused credit. */
  refused_at: 44,
  /** The part of `charged` that is still in the ordering queue. */
  ordered_charge: 45,
  /** Wide. When receives that `may_read` stop waiting for fragments; 0 if there are none. */
  fragments_due: 46,
  last_reply_id: 48,
  /** Whether a put or get is checking its key. Later ones wait for that. */
  checks_key: 49,
  /** Wide. When that check began. */
  check_began: 50,
} as const;

export const PeerState = { unknown: 0, connected: 1, leaving: 2, dead: 3 } as const;

/** Every resource that threads can share starts with these. */
export const Shared = { lock: 0, state: 1, users: 6, watched: 7 } as const;

export const State = { open: 0, freed: 1, broken: 2 } as const;

/** A device. c/base/thread.c knows the lock, state, endpoints and guard. */
export const PortRecord = {
  /** Wide: shared memory, then the network. */
  endpoints: 2,
  /** Operations handed in by threads that did not get the lock. */
  inbox: 8,
  peers: 9,
  busy: 10,
  owner: 11,
  /** In a shared one, the messages whose engine or completion object is not there yet. */
  unrouted: 12,
  closing: 13,
  table: 14,
  /** Its owner has freed it. It takes no more posts, and stays open to deliver what has been sent. */
  sealed: 17,
  /** Wide: the guard of the keys in its RTS messages, and the guard's registration on each side. */
  guard: 18,
  guard_handles: 20,
  /** A list of the `Guard` records that no region has. */
  spare_guards: 24,
} as const;

/** What else a port's table holds, as `key0`. */
export const Entry = {
  peer: 0,
  region: 1,
  engine: 2,
  rcomp: 3,
  cancel_token: 4,
  out_of_order: 5,
  reply_id: 6,
} as const;

/** `address`, `size` and the two `handles` are wide. */
export const Region = {
  port: 9,
  address: 10,
  size: 12,
  handles: 14,
  uses: 18,
  is_deregistered: 19,
  /** Its `Guard` record, if it has a key. */
  guard: 20,
} as const;

/** The guard of a region's key, and the guard's own registration. Both are wide. */
export const Guard = { value: 10, handle: 12 } as const;

/** Memory that is registered for transfers. `users` counts operations and the cache; the rest is wide. */
export const Registration = { users: 9, handle: 10, endpoint: 12, address: 14 } as const;

/** Decides between a match and the sender's cancellation, whichever comes first. */
export const CancelToken = { state: 9, open: 0, matched: 1, cancelled: 2 } as const;

/** Where a shared device takes messages: to a shared `resource`, else to a `thread`. */
export const Route = { resource: 9, thread: 10 } as const;

export const EngineRecord = {
  linear: 8,
  /** Counts the receives that were posted. */
  order: 9,
  /** How many receives have a wildcard, or are listed. */
  wildcards: 10,
  /** Lists, oldest first. Receives are listed only where no table holds them, as with a tag mask. */
  unexpected: 11,
  receives: 12,
  receive_table: 13,
  unexpected_table: 16,
  salvaged: 19,
  /** Four words: how many receives there are with each combination of wildcards, but for none. */
  receive_counts: 20,
  /** A bit for each combination of wildcards under which the unexpected messages are indexed. */
  indexed: 24,
  /** Counts the unexpected messages. */
  arrivals: 25,
} as const;

/** Lists an unexpected message under a key with wildcards. `sibling` is its next such entry. */
export const IndexEntry = { message: 9, sibling: 10 } as const;

export const CompRecord = {
  statuses: 8,
  length: 9,
  count: 10,
  counts: 12,
  gathers: 13,
  zero_copy: 14,
} as const;

/** c/base/thread.c knows all but the queue. */
export const ThreadRecord = {
  alive: 0,
  sleeping: 1,
  writers: 2,
  exposed: 3,
  bell: 4,
  queue: 16,
} as const;

/** Memory that one thread lets others view. `address` and `size` are wide. */
export const Loan = { users: 9, address: 10, size: 12, serial: 14 } as const;

/** `address` is wide. `taken` is a bit for each packet. */
export const Slab = { address: 10, taken: 16 } as const;
