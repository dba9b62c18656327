// What a thread and the placer in its progress thread tell each other. Both take turns, under one
// lock, with the messages that come for the thread's mailboxes. Whoever takes the lock first reads
// what the other has done, so both always know the same.
import type { MessagePort } from "node:worker_threads";
import type * as lci from "../index.ts";
import type { ThreadAddress } from "../layer/peers.ts";
import type { Header } from "./wire.ts";

/** The words that both see. `is_rung`: a message is on its way to have the owner read the log. */
export const Control = { lock: 0, is_rung: 1, has_ended: 2, words: 3 } as const;

export interface PlacerData {
  readonly words: Int32Array;
  readonly port: MessagePort;
  readonly inbox: lci.Handle<lci.CompletionQueue>;
  readonly engine: lci.Handle<lci.MatchingEngine>;
  readonly owner: ThreadAddress;
}

/** A posted buffer that the placer can reach, with those of its word and `comp` that it can. */
export interface SharedPosting {
  readonly epoch: number;
  readonly bytes: Uint8Array;
  readonly threshold: number;
  readonly word: Int32Array | undefined;
  readonly comp: lci.Handle<lci.Counter> | undefined;
  readonly user_context: unknown;
}

export interface SlotState extends ThreadAddress {
  readonly count: number;
  readonly end: number;
  readonly transfers: number;
  readonly has_failed: boolean;
}

export interface WindowState {
  readonly appends: boolean;
  readonly counts_bytes: boolean;
  readonly overflow: boolean;
  /** Whether the buffers of earlier updates are void. */
  readonly is_reset: boolean;
  readonly posted: SharedPosting[];
  /** The oldest buffer that has not completed, the active one, and the next to be posted. */
  readonly epoch: number;
  readonly active: number;
  readonly end: number;
  /** From the oldest to the active one. */
  readonly slots: SlotState[];
}

/** The data of a put that has its place. */
export interface Transfer extends ThreadAddress {
  /** Those that the put named, and of its window. */
  readonly address: lci.Tag;
  readonly window: lci.Tag;
  readonly id: number;
  /** Undefined if its window has dropped the buffer. */
  readonly epoch: number | undefined;
  readonly part: Uint8Array;
}

/** From the owner. A `"closed"` address takes nothing; a `"free"` one is the catch-all's. */
export interface Update {
  readonly windows: [address: lci.Tag, state: WindowState | "closed" | "free"][];
  readonly transfers: Transfer[];
  /** The peers that have puts which are neither placed nor refused, with their flushes. */
  readonly open: [key: number, puts: number, flushes: number[]][];
}

/** From the placer. */
export type LogEntry =
  | ({ kind: "message"; address: lci.Tag; frame: Uint8Array } & ThreadAddress)
  | ({ window: lci.Tag; announced_below: number } & (
      | { kind: "sealed" }
      | ({ kind: "placed"; address: lci.Tag; head: Header } & ThreadAddress)
      | ({ kind: "received"; id: number; error: Failure | undefined } & ThreadAddress)
    ));

export type Failure = Pick<lci.LciError, "code" | "problem">;

export const transfer_key = ({ rank, thread }: ThreadAddress, id: number) =>
  `${rank} ${thread} ${id}`;

export function try_lock(words: Int32Array): boolean {
  return Atomics.compareExchange(words, Control.lock, 0, 1) === 0;
}

export function unlock(words: Int32Array): void {
  Atomics.store(words, Control.lock, 0);
}
