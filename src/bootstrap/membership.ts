import type { Report } from "./deadlock.ts";

/** Something that the job directory tells a thread. Notices come in the order they happened. */
export type Notice =
  /** Answers `lookup`, once the device exists. */
  | { kind: "address"; rank: number; thread: number; uid: number; epoch: number; address: string }
  /** A device was freed, or its thread has ended. It is no news to threads later than `epoch`. */
  | { kind: "device_gone"; rank: number; thread: number; uid: number; epoch: number }
  /** A thread has left: by `leave` if `clean`, else by ending or being terminated. */
  | { kind: "thread_gone"; rank: number; thread: number; epoch: number; clean: boolean }
  /** A thread index that had left is in use again, or a hand-made Worker has joined. */
  | { kind: "thread_back"; rank: number; thread: number; epoch: number }
  /** A thread only waits to leave. */
  | { kind: "finalising"; rank: number; thread: number; epoch: number }
  /** A process has ended or was cut off. It is `clean` if all its threads had left cleanly. */
  | { kind: "rank_gone"; rank: number; clean: boolean; cause: string }
  /** The job has run out of time: print what is pending. */
  | { kind: "dump" }
  /** Every thread has reported that it is blocked: report again, with this `wave`. */
  | { kind: "deadlock_check"; wave: number }
  /** For one thread: the job can never go on, and these are the reports. */
  | { kind: "deadlock"; lines: string[] }
  /** Answers `vote`: `any` tells whether one of the voters said yes. */
  | { kind: "votes"; any: boolean };

/** One thread's place in the job. No method waits. */
export interface Membership {
  readonly rank: number;
  readonly rank_n: number;
  readonly thread: number;
  /** Threads per rank that the launcher starts. Hand-made Workers come on top. */
  readonly thread_n: number;
  /** Counts this thread index's joins from 1. A hand-made Worker's is at least its main thread's. */
  readonly epoch: number;
  /** Letters and digits that no other job has. */
  readonly job: string;
  /** True if every rank can share memory with every other. */
  readonly one_host: boolean;
  /** True if loopback reaches every rank, as it may between containers that share no memory. */
  readonly one_network: boolean;
  /** Readable when `poll` has something; -1 if there is no such descriptor. */
  readonly fd: number;
  /** What the native exit hook writes to, then closes, if the thread ends without `leave`. */
  readonly exit_record: { fd: number; text: string };

  /**
   * Why the job directory was lost while other ranks may have lived, or "". All of them then count
   * as failed, though they may be running still.
   */
  directory_loss(): string;
  shares_memory_with(rank: number): boolean;
  /** The lowest rank of a rank's host. All ranks get the same answer. */
  host_of(rank: number): number;
  publish(uid: number, address: string): void;
  withdraw(uid: number): void;
  /**
   * Asks for a device's address. If its thread has left, the answer is `device_gone`, unless the
   * asker's epoch is later than the one that left: then the thread is expected back.
   */
  lookup(rank: number, thread: number, uid: number): void;
  /**
   * A barrier that carries one bit, between the threads of this index on all ranks. Threads and
   * ranks that are gone are not waited for, nor are hand-made Workers that have not joined.
   */
  vote(yes: boolean): void;
  /** Tells all threads that this one only waits to leave. */
  announce_finalising(): void;
  /** Lets threads of a later epoch reach this one, rather than wait for its successor. */
  announce_staying(): void;
  /** Says that this thread is blocked with no limit, or with `null` that it no longer is. */
  report_blocked(report: Omit<Report, "kind" | "rank" | "thread"> | null): void;
  /** Tells the launcher that this thread has answered `dump`. */
  note_dumped(): void;
  poll(): Notice[];
  leave(): void;
}
