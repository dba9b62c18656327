import type { RetryReason } from "./status.ts";

/** What this thread has done on a device. */
export interface Stats {
  /** Sends, active messages and puts that travelled as messages, by protocol. */
  inject: number;
  eager: number;
  rendezvous: number;
  /** Puts and gets by the network library's remote memory access. */
  rma: number;
  /** Puts, gets and atomics that were plain loads and stores in a peer's `alloc_memory`. */
  direct: number;
  /** Gets and atomics that the target's progress carried out. */
  served: number;
  /** Rendezvous that had to come in fragments: from memory that cannot be read, or on `ucx:tcp`. */
  chunked: number;
  /** How often memory was registered with the network library, by `register_memory` or for a transfer. */
  registrations: number;
  /** Sends and active messages that arrived. */
  received: number;
  /** Sends that arrived before their receive. */
  unexpected: number;
  /** Posts that waited in the backlog. */
  backlogged: number;
  /** The bytes now held for messages that nobody has taken; see `max_unexpected_bytes`. */
  unexpected_bytes: number;
  /** Posts that answered retry, by cause. */
  retry: Record<Exclude<RetryReason, "empty">, number>;
}

export function zero_stats(): Stats {
  return {
    inject: 0,
    eager: 0,
    rendezvous: 0,
    rma: 0,
    direct: 0,
    served: 0,
    chunked: 0,
    registrations: 0,
    received: 0,
    unexpected: 0,
    backlogged: 0,
    unexpected_bytes: 0,
    retry: { lock: 0, backlog: 0, no_packet: 0, no_credit: 0, transport_full: 0 },
  };
}
