// A job's state, and what its threads are to be told. Under `lci run` each thread works it out from
// the journal; under other launchers one process keeps it for all.

import { DeadlockDetector } from "./deadlock.ts";
import { disagreement } from "./errors.ts";
import type { Notice } from "./membership.ts";
import { type JournalEntry, LAST_EPOCH, type Place, type ThreadEntry } from "./protocol.ts";

interface ThreadState extends Place {
  epoch: number;
  token: string;
  /** Why it may not stay, or "". */
  mismatch: string;
  life: "live" | "left" | "died";
  /** It goes on waiting for messages, though other threads have begun a later epoch. */
  is_staying: boolean;
  vote: boolean | undefined;
  /** By uid; null once freed. */
  devices: Map<number, string | null>;
}

type Join = Extract<ThreadEntry, { kind: "join" }>;
type Device = Place & { uid: number };

/** The threads of one index. */
interface ThreadGroup {
  by_rank: Map<number, ThreadState>;
  /** How many of them are live and have not voted. */
  undecided: number;
  voters: Set<ThreadState>;
  /** The first to choose a backend in the latest epoch. */
  leader?: Join & { epoch: number };
}

export class Directory {
  private readonly rank_n: number;
  private readonly thread_n: number;
  /** Without a place, the notice is for everyone. */
  private readonly tell: (notice: Notice, to?: Place) => void;
  private readonly groups = new Map<number, ThreadGroup>();
  private readonly exits = new Map<number, Notice>();
  private readonly failed = new Set<number>();
  private readonly departures = new Map<string, Notice>();
  /** The hand-made ones that are live. */
  private readonly workers = new Map<string, Notice>();
  private readonly finalising = new Map<ThreadState, Notice>();
  /** By the rank that is asked about. */
  private readonly lookups = new Map<number, { asker: ThreadState; device: Device }[]>();
  private readonly changed_ranks = new Set<number>();
  /** For each of the launcher's indices, the latest thread that has joined again. */
  private readonly returns = new Map<number, Notice>();
  private readonly deadlocks: DeadlockDetector;
  private live_count = 0;
  private first_join: Join | undefined;

  constructor(rank_n: number, thread_n: number, tell: (notice: Notice, to?: Place) => void) {
    this.rank_n = rank_n;
    this.thread_n = thread_n;
    this.tell = tell;
    this.deadlocks = new DeadlockDetector(tell);
  }

  state_of({ rank, thread }: Place): Readonly<ThreadState> | undefined {
    return this.groups.get(thread)?.by_rank.get(rank);
  }

  has_live_thread(rank: number): boolean {
    for (const { by_rank } of this.groups.values())
      if (by_rank.get(rank)?.life === "live") return true;
    return false;
  }

  /** All of the past that matters to a thread that joins: the Workers, and who is gone or going. */
  past_departures(): Notice[] {
    return [this.returns, this.workers, this.finalising, this.departures, this.exits].flatMap(
      (known) => [...known.values()],
    );
  }

  look_up(from: Place, { rank, thread, uid }: Device): void {
    const asker = this.state_of(from);
    if (asker === undefined) return;
    const lookups = this.lookups.get(rank) ?? [];
    lookups.push({ asker, device: { rank, thread, uid } });
    this.lookups.set(rank, lookups);
    this.changed_ranks.add(rank);
  }

  /** Answers the lookups that can be answered by now. */
  answer(): void {
    for (const rank of this.changed_ranks) {
      const open = this.lookups.get(rank)?.filter(({ asker, device }) => {
        if (asker.life !== "live") return false;
        const notice = this.resolve(device, asker);
        if (notice) this.tell(notice, asker);
        return !notice;
      });
      if (open?.length) this.lookups.set(rank, open);
      else this.lookups.delete(rank);
    }
    this.changed_ranks.clear();
  }

  private resolve(device: Device, asker: ThreadState): Notice | undefined {
    const gone: Notice = { kind: "device_gone", ...device, epoch: LAST_EPOCH };
    if (this.exits.has(device.rank)) return gone;
    const state = this.state_of(device);
    if (state === undefined) return undefined;
    const is_behind = state.epoch < asker.epoch;
    if (state.life !== "live") return is_behind ? undefined : gone;
    // The launcher's threads mostly initialise in step, so one of an earlier epoch is about to leave.
    const are_launched = device.thread < this.thread_n && asker.thread < this.thread_n;
    if (is_behind && are_launched && (device.thread === asker.thread || !state.is_staying))
      return undefined;
    const address = state.devices.get(device.uid);
    // A thread that only waits to leave allocates no more devices.
    if (address === undefined) return this.finalising.has(state) && !is_behind ? gone : undefined;
    return address === null ? gone : { kind: "address", ...device, epoch: state.epoch, address };
  }

  apply(entry: JournalEntry): void {
    if (entry.kind === "dump") {
      this.tell(entry);
      return;
    }
    if (entry.rank >= this.rank_n || this.exits.has(entry.rank)) return;
    this.changed_ranks.add(entry.rank);
    if (entry.kind === "exit") {
      this.exit(entry);
      this.look_for_deadlock();
      return;
    }
    const group = this.groups.get(entry.thread) ?? {
      by_rank: new Map<number, ThreadState>(),
      undecided: 0,
      voters: new Set<ThreadState>(),
    };
    this.groups.set(entry.thread, group);
    const state = group.by_rank.get(entry.rank);
    if (state?.life === "live") this.change(group, state, entry);
    else if (entry.kind === "join") this.join(group, entry, state?.epoch ?? 0);
    this.count_votes(group, entry.thread);
    this.look_for_deadlock();
  }

  private look_for_deadlock(): void {
    if (this.live_count === 0 || this.deadlocks.report_count !== this.live_count) return;
    for (let rank = 0; rank < this.rank_n; rank++) {
      // A rank that has yet to join, or runs on after finalising, may still send.
      if (!this.exits.has(rank) && this.state_of({ rank, thread: 0 })?.life !== "live") return;
    }
    this.deadlocks.judge();
  }

  private exit({ rank, failed, cause }: Extract<JournalEntry, { kind: "exit" }>): void {
    const clean = !failed && !this.has_live_thread(rank) && !this.failed.has(rank);
    const notice: Notice = { kind: "rank_gone", rank, cause, clean };
    this.exits.set(rank, notice);
    this.tell(notice);
    for (const [thread, group] of this.groups) {
      const state = group.by_rank.get(rank);
      if (state?.life === "live") this.mark_gone(group, state, "died");
      this.count_votes(group, thread);
    }
  }

  private join(group: ThreadGroup, entry: Join, former_epoch: number): void {
    const { rank, thread, token } = entry;
    // A hand-made Worker belongs to the round that its main thread is in, even if it missed some.
    const round = thread < this.thread_n ? undefined : this.state_of({ rank, thread: 0 })?.epoch;
    const epoch = Math.max(former_epoch + 1, round ?? 0);
    group.by_rank.set(rank, {
      rank,
      thread,
      epoch,
      token,
      mismatch: this.mismatch_of(group, entry, epoch),
      life: "live",
      is_staying: false,
      vote: undefined,
      devices: new Map(),
    });
    group.undecided++;
    const notice: Notice = { kind: "thread_back", rank, thread, epoch };
    const is_worker = thread >= this.thread_n;
    if (!is_worker && epoch > 1) this.returns.set(thread, notice);
    this.live_count++;
    this.deadlocks.forget(entry);
    if (is_worker) this.workers.set(`${rank} ${thread}`, notice);
    if (this.departures.delete(`${rank} ${thread}`) || is_worker) this.tell(notice);
  }

  private mismatch_of(group: ThreadGroup, entry: Join, epoch: number): string {
    this.first_join ??= entry;
    const releases = disagreement([this.first_join, entry], "release");
    // Hand-made Workers have no counterparts on other ranks to agree with.
    if (releases || entry.backend === "" || entry.thread >= this.thread_n) return releases;
    if (epoch > (group.leader?.epoch ?? 0)) group.leader = { ...entry, epoch };
    return group.leader?.epoch === epoch ? disagreement([group.leader, entry], "backend") : "";
  }

  private mark_gone(group: ThreadGroup, state: ThreadState, life: "left" | "died"): void {
    if (!group.voters.delete(state)) group.undecided--;
    this.finalising.delete(state);
    this.workers.delete(`${state.rank} ${state.thread}`);
    this.live_count--;
    this.deadlocks.forget(state);
    state.life = life;
    state.devices.clear();
  }

  private change(group: ThreadGroup, state: ThreadState, entry: ThreadEntry): void {
    const { rank, thread, epoch } = state;
    if (entry.kind === "leave") {
      const notice: Notice = { kind: "thread_gone", rank, thread, epoch, clean: entry.clean };
      this.mark_gone(group, state, entry.clean ? "left" : "died");
      if (!entry.clean && thread === 0) this.failed.add(rank);
      this.departures.set(`${rank} ${thread}`, notice);
      this.tell(notice);
    } else if (entry.kind === "vote") {
      if (state.vote === undefined) group.undecided--;
      state.vote = entry.yes;
      group.voters.add(state);
    } else if (entry.kind === "finalising") {
      const notice: Notice = { kind: "finalising", rank, thread, epoch };
      this.finalising.set(state, notice);
      this.tell(notice);
    } else if (entry.kind === "staying") {
      state.is_staying = true;
    } else if (entry.kind === "blocked") {
      this.deadlocks.add(entry);
    } else if (entry.kind === "running") {
      this.deadlocks.forget(entry);
    } else if (entry.kind === "publish") {
      state.devices.set(entry.uid, entry.address);
    } else if (entry.kind === "withdraw") {
      state.devices.set(entry.uid, null);
      this.tell({ kind: "device_gone", rank, thread, uid: entry.uid, epoch });
    }
  }

  private count_votes(group: ThreadGroup, thread: number): void {
    if (group.undecided > 0 || group.voters.size === 0) return;
    const voters = [...group.voters];
    const epoch = voters.reduce((latest, voter) => Math.max(latest, voter.epoch), 0);
    // The launcher's threads are waited for until they join, or join again.
    for (let rank = this.rank_n - 1; thread < this.thread_n && rank >= 0; rank--) {
      const state = group.by_rank.get(rank);
      const is_due = state === undefined || (state.life === "left" && state.epoch < epoch);
      if (is_due && !this.exits.has(rank)) return;
    }
    const any = voters.some((voter) => voter.vote);
    group.undecided = voters.length;
    group.voters.clear();
    for (const voter of voters) {
      voter.vote = undefined;
      this.tell({ kind: "votes", any }, voter);
    }
  }
}
