// What the collectives of a thread share, and the periodic check that ends those which cannot finish.

import { native, pin } from "../../ffi/base.ts";
import { LciError, type LciErrorCode } from "../../ffi/errors.ts";
import { clock_ms } from "../bootstrap/clock.ts";
import { join_halves, type Tag } from "../core/base/tags.ts";
import { wide, words } from "../core/heap/heap.ts";
import type { OpRef } from "../core/heap/layout.ts";
import { Op } from "../core/heap/layout.ts";
import { current_job } from "../core/heap/thread.ts";
import { periodic_callbacks } from "../core/progress/progress.ts";
import { refuse, sender_waits } from "../core/receive/tag_match.ts";
import { library_engine } from "../core/resources/library_engines.ts";
import type { Member } from "./group.ts";
import { Group, members_of } from "./group.ts";
import type { Run } from "./run.ts";

/** A rank that gives a collective up sends the others an abort, and they fail with the same code. */
const CAUSES: [LciErrorCode, string][] = [
  ["LCI_CANCELLED", "gave up, as it was cancelled or met an error; all ranks can call it again"],
  ["LCI_TIMEOUT", "gave up, as its time ran out; all ranks can call it again"],
  ["LCI_INVALID_ARGUMENT", "found fault with its buffers, counts, value or op; see its own error"],
  [
    "LCI_PEER_FAILED",
    "cannot be reached by another rank, or is finalising without having made this call; leave it out of a new team",
  ],
];

export const ABORT_TAG = 0;
const ABORT_BYTES = 24;
const WATCH_EVERY_MS = 50;

export function abort_message(tag: number, { code, rank }: LciError, me: number): Float64Array {
  const cause = CAUSES.findIndex(([known]) => known === code);
  return Float64Array.of(tag, cause, code === "LCI_PEER_FAILED" ? (rank ?? me) : me);
}

function abort_error(name: string, [, cause, rank]: Float64Array): LciError {
  const [code, text] = CAUSES[cause] ?? CAUSES[0];
  return new LciError(code, `that rank ${text}`, { operation: name, rank });
}

/** Tags have 53 bits. Receives match by rank, so a team of workers puts the sender's thread above those. */
const TAG_BITS = 53;

export const tag_from_thread = (tag: number, thread: number): Tag =>
  BigInt(tag) | (BigInt(thread) << BigInt(TAG_BITS));

function tag_of(message: OpRef): Tag {
  return join_halves(
    words[message + Op.tag_low],
    words[message + Op.tag_high] & (2 ** (TAG_BITS - 32) - 1),
  );
}

export class Context {
  readonly rank: number;
  readonly thread: number;
  readonly engine = library_engine("collectives");
  readonly abort_engine = library_engine("system");
  readonly everyone: Group;
  /** In no order. Each knows its index. */
  readonly running: Run[] = [];
  /** Finished runs, whose memory the next ones use. */
  readonly idle: Run[] = [];
  /** The tags of failed collectives. What still comes for them is dropped. */
  readonly abandoned = new Set<Tag>();
  /** By first tag: how many teams have been made of one list of ranks, and the teams that a key or their survivors name. */
  readonly made = new Map<number, number>();
  readonly #named = new Map<number, Group>();
  readonly #aborts = new Map<number, Float64Array>();
  #watched_at = 0;

  constructor(operation: string) {
    const { rank, rank_n, thread } = current_job(operation);
    this.rank = rank;
    this.thread = thread;
    this.everyone = new Group(members_of([...Array(rank_n).keys()]), 0);
    // Data moves only once its receiver is in the collective, so it needs no flow control, and
    // need not wait behind messages that the user will receive afterwards.
    this.engine._matcher.system = true;
    const periodic = () =>
      this.engine._freed ? periodic_callbacks.delete(periodic) : this.#sweep();
    periodic_callbacks.add(periodic);
  }

  /** One group for each first tag, however often it is asked for. */
  named(members: readonly Member[], tag: number, origin = tag): Group {
    const group = this.#named.get(tag) ?? new Group(members, tag, origin);
    this.#named.set(tag, group);
    return group;
  }

  /** The error of a collective that another rank is known to have given up. */
  given_up(name: string, tag: number): LciError | undefined {
    if (this.abort_engine._matcher.has_unexpected()) this.#read_aborts();
    const abort = this.#aborts.size === 0 ? undefined : this.#aborts.get(tag);
    return abort && abort_error(name, abort);
  }

  abandon(tag: number): void {
    this.abandoned.add(tag);
    this.#aborts.delete(tag);
  }

  #read_aborts(): void {
    const matcher = this.abort_engine._matcher;
    for (const message of matcher.unexpected()) {
      if (tag_of(message) !== ABORT_TAG) continue;
      if (wide(message + Op.size) === ABORT_BYTES && !sender_waits(message)) {
        const abort = new Float64Array(ABORT_BYTES / 8);
        native.copy(pin(abort), wide(message + Op.payload), ABORT_BYTES);
        const [tag] = abort;
        if (!this.abandoned.has(tag) && !this.#aborts.has(tag)) this.#aborts.set(tag, abort);
      }
      matcher.remove_unexpected(message);
      refuse(message);
    }
  }

  #drop_stale(): void {
    const matcher = this.engine._matcher;
    for (const message of matcher.unexpected()) {
      if (!this.abandoned.has(tag_of(message))) continue;
      matcher.remove_unexpected(message);
      refuse(message);
    }
  }

  #sweep(): void {
    if (this.abandoned.size > 0) this.#drop_stale();
    if (this.running.length === 0) return;
    const now = clock_ms();
    const has_news = this.abort_engine._matcher.has_unexpected();
    if (!has_news && this.#aborts.size === 0 && now - this.#watched_at < WATCH_EVERY_MS) return;
    this.#watched_at = now;
    const lost = new Map<Group, number>();
    for (const run of [...this.running]) {
      const rank = lost.get(run.group) ?? run.group.first_lost();
      lost.set(run.group, rank);
      run.watch(now, rank);
    }
  }
}

let current: Context | undefined;

export function context_for(operation: string): Context {
  if (current === undefined || current.engine._freed) {
    current_job(operation);
    current = new Context(operation);
  }
  return current;
}
