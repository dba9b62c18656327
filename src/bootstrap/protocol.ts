// All that threads, launchers and the job directory say to each other.
import { createHmac, timingSafeEqual } from "node:crypto";
import { flag, list, type Message, one_of, record, text, whole } from "./lines.ts";

export const MOST_RANKS = 2 ** 20;
export const LAST_EPOCH = 2 ** 31 - 1;
export const LONGEST_LINE = { from_rank: 2 ** 16, to_rank: 2 ** 20 };
/**
 * The directory sends a rank at most `window` bytes that it has not confirmed, and an empty line
 * confirms `receipt` bytes. A socket left full by a busy rank would look like a silent host.
 */
export const FLOW = { window: 32768, receipt: 8192 };

const rank = whole(MOST_RANKS - 1);
const number = whole(2 ** 31 - 1);
const count = whole(Number.MAX_SAFE_INTEGER);
const integer = (value: unknown): value is number => Number.isSafeInteger(value);
const word = text(128);
const sentence = text(4096);
const address = text(16384, /^[\w.-]+$/);
const place = { rank, thread: number };

export interface Place {
  rank: number;
  thread: number;
}

const OF_THREAD = {
  /** `backend` is "" for a thread that will not communicate. */
  join: { ...place, token: word, release: word, backend: word },
  leave: { ...place, clean: flag },
  publish: { ...place, uid: number, address },
  withdraw: { ...place, uid: number },
  vote: { ...place, yes: flag },
  finalising: place,
  staying: place,
  /** See deadlock.ts. */
  blocked: {
    ...place,
    wave: number,
    traffic: count,
    balance: integer,
    workers: number,
    lines: list(sentence),
  },
  running: place,
};
const JOURNAL = { ...OF_THREAD, exit: { rank, failed: flag, cause: sentence }, dump: {} };
const abort = { rank, code: whole(255) };
/** What `lci run` reads in the journal. `process` names the rank among a command's processes. */
const TO_LAUNCHER = {
  join: place,
  leave: place,
  dumped: place,
  abort,
  process: { rank, pid: number },
};
const FROM_MEMBER = {
  ...OF_THREAD,
  abort,
  ask: { ...place, of: record({ ...place, uid: number }) },
  /** The process is about to exit. With `waits`, it does so when it has been released. */
  ending: { code: whole(255), waits: flag },
};

export type ThreadEntry = Message<typeof OF_THREAD>;
export type JournalEntry = Message<typeof JOURNAL>;
export type MemberLine = Message<typeof FROM_MEMBER>;
export type LauncherLine = Message<typeof TO_LAUNCHER>;
export type Abort = Extract<LauncherLine, { kind: "abort" }>;
export const is_launcher_line = one_of(TO_LAUNCHER);
export const is_journal_entry = one_of(JOURNAL);
export const is_member_line = one_of(FROM_MEMBER);

/** Where a rank's inbox shows under /proc, for those who can share memory with it. */
const mark = { pid: number, fd: number, name: word };
const IN_HANDSHAKE = {
  hello: {
    proof: word,
    challenge: word,
    rank,
    rank_n: whole(MOST_RANKS),
    thread_n: number,
    release: word,
    backend: word,
    network: word,
    processes: word,
    mark: record(mark),
  },
  probed: { unreachable: list(rank) },
};

export type HandshakeLine = Message<typeof IN_HANDSHAKE>;
export type Hello = Extract<HandshakeLine, { kind: "hello" }>;
export const is_handshake_line = one_of(IN_HANDSHAKE);

const is_notice = one_of({
  address: { ...place, uid: number, epoch: number, address },
  device_gone: { ...place, uid: number, epoch: number },
  thread_gone: { ...place, epoch: number, clean: flag },
  finalising: { ...place, epoch: number },
  thread_back: { ...place, epoch: number },
  rank_gone: { rank, clean: flag, cause: sentence },
  votes: { any: flag },
  deadlock_check: { wave: number },
  deadlock: { lines: list(sentence) },
});
/** Equal numbers, or rising ones. Ranks are dealt to hosts in blocks or in turn, so few runs list them all. */
const run = { first: rank, step: whole(1), length: whole(MOST_RANKS) };
const TO_RANK = {
  challenge: { challenge: word },
  denied: {},
  admitted: { proof: word },
  probe: { marks: list(record({ rank, ...mark })) },
  refusal: { problem: sentence },
  welcome: {
    rank,
    rank_n: whole(MOST_RANKS),
    job: text(32, /^\w+$/),
    one_host: flag,
    one_network: flag,
    /** Those that share memory with this rank. Empty if `one_host`. */
    neighbours: list(rank),
    /** For each rank, the lowest that shares memory with it. Empty if `one_host`. */
    hosts: list(record(run)),
  },
  /** Answers `join`. Notices before it were for an earlier thread of that index. */
  joined: { token: word, mismatch: sentence },
  tell: { thread: number, notice: is_notice },
  tell_all: { notice: is_notice },
  released: {},
  /** The last line of a connection. c/base/directory_client.c reads it too. */
  abort: { code: whole(255) },
};

export type DirectoryLine = Message<typeof TO_RANK>;
export type Welcome = Extract<DirectoryLine, { kind: "welcome" }>;
export const is_directory_line = one_of(TO_RANK);

type Run = Welcome["hosts"][number];

export function runs_of(numbers: number[]): Run[] {
  const runs: Run[] = [];
  for (const number of numbers) {
    const last = runs.at(-1);
    if (last?.length === 1 && number === last.first + 1) last.step = 1;
    if (last && number === last.first + last.step * last.length) last.length++;
    else runs.push({ first: number, step: 0, length: 1 });
  }
  return runs;
}

export function numbers_in(runs: Run[]): number[] {
  return runs.flatMap(({ first, step, length }) =>
    Array.from({ length }, (_, at) => first + step * at),
  );
}

/** Shows that one knows the job's secret, without giving it away. */
export function prove(secret: string, role: "rank" | "directory", challenge: string): string {
  return createHmac("sha256", secret).update(`${role} ${challenge}`).digest("hex");
}

export function is_proof(given: string, expected: string): boolean {
  return (
    given.length === expected.length && timingSafeEqual(Buffer.from(given), Buffer.from(expected))
  );
}
