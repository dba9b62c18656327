// What the collectives of a thread share, and the chore that ends those which cannot finish.
import { native, pin } from "../../ffi/base.ts";
import { LciError, type LciErrorCode } from "../../ffi/errors.ts";
import { join_halves, type Tag } from "../core/base/tags.ts";
import { wide, words } from "../core/heap/heap.ts";
import { Op } from "../core/heap/layout.ts";
import { current_job } from "../core/heap/thread.ts";
import { chores } from "../core/progress/progress.ts";
import { refuse, sender_waits } from "../core/receive/tag_match.ts";
import { library_engine } from "../core/resources/library_engines.ts";
import { Group } from "./group.ts";
import type { Run } from "./run.ts";

/** A rank that gives a collective up sends the others a notice, and they fail with the same code. */
const CAUSES: [LciErrorCode, string][] = [
  ["LCI_CANCELLED", "gave up, as it was cancelled or met an error; all ranks can call it again"],
  ["LCI_TIMEOUT", "gave up, as its time ran out; all ranks can call it again"],
  ["LCI_INVALID_ARGUMENT", "found fault with its buffers, counts, value or op; see its own error"],
  [
    "LCI_PEER_FAILED",
    "cannot be reached by another rank, or is finalising without having made this call; leave it out of a new team",
  ],
];

export const NOTICE_TAG = 0;
const NOTICE_BYTES = 24;
const WATCH_EVERY_MS = 50;

export function notice_of(tag: number, { code, rank }: LciError, me: number): Float64Array {
  const cause = CAUSES.findIndex(([known]) => known === code);
  return Float64Array.of(tag, cause, code === "LCI_PEER_FAILED" ? (rank ?? me) : me);
}

function notice_error(name: string, [, cause, rank]: Float64Array): LciError {
  const [code, text] = CAUSES[cause] ?? CAUSES[0];
  return new LciError(code, `${name} with rank ${rank}: that rank ${text}`, { rank });
}

function tag_of(arrival: number): Tag {
  return join_halves(words[arrival + Op.tag_low], words[arrival + Op.tag_high]);
}

export class Context {
  readonly rank: number;
  readonly thread: number;
  readonly engine = library_engine("collectives");
  readonly notice_engine = library_engine("system");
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
  readonly #notices = new Map<number, Float64Array>();
  #watched_at = 0;

  constructor(operation: string) {
    const { rank, rank_n, thread } = current_job(operation);
    this.rank = rank;
    this.thread = thread;
    this.everyone = new Group([...Array(rank_n).keys()], rank, 0);
    // Data moves only once its receiver is in the collective, so it needs no flow control, and
    // need not wait behind messages that the user will receive afterwards.
    this.engine._matcher.system = true;
    const chore = () => (this.engine._freed ? chores.delete(chore) : this.#sweep());
    chores.add(chore);
  }

  /** One group for each first tag, however often it is asked for. */
  named(ranks: readonly number[], tag: number, origin = tag): Group {
    const group = this.#named.get(tag) ?? new Group(ranks, this.rank, tag, origin);
    this.#named.set(tag, group);
    return group;
  }

  /** The error of a collective that another rank is known to have given up. */
  given_up(name: string, tag: number): LciError | undefined {
    if (this.notice_engine._matcher.has_arrivals()) this.#read_notices();
    const notice = this.#notices.size === 0 ? undefined : this.#notices.get(tag);
    return notice && notice_error(name, notice);
  }

  abandon(tag: number): void {
    this.abandoned.add(tag);
    this.#notices.delete(tag);
  }

  #read_notices(): void {
    const matcher = this.notice_engine._matcher;
    for (const arrival of matcher.arrivals()) {
      if (tag_of(arrival) !== NOTICE_TAG) continue;
      if (wide(arrival + Op.size) === NOTICE_BYTES && !sender_waits(arrival)) {
        const notice = new Float64Array(NOTICE_BYTES / 8);
        native.copy(pin(notice), wide(arrival + Op.payload), NOTICE_BYTES);
        const [tag] = notice;
        if (!this.abandoned.has(tag) && !this.#notices.has(tag)) this.#notices.set(tag, notice);
      }
      matcher.remove_arrival(arrival);
      refuse(arrival);
    }
  }

  #drop_stale(): void {
    const matcher = this.engine._matcher;
    for (const arrival of matcher.arrivals()) {
      if (!this.abandoned.has(tag_of(arrival))) continue;
      matcher.remove_arrival(arrival);
      refuse(arrival);
    }
  }

  #sweep(): void {
    if (this.abandoned.size > 0) this.#drop_stale();
    if (this.running.length === 0) return;
    const now = performance.now();
    const has_news = this.notice_engine._matcher.has_arrivals();
    if (!has_news && this.#notices.size === 0 && now - this.#watched_at < WATCH_EVERY_MS) return;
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
