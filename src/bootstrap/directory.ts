// The job's state as one thread works it out from the journal, and what that thread is to be told.
import type { JournalEntry, Place } from "./journal.ts";
import type { Notice } from "./membership.ts";

interface ThreadState {
  epoch: number;
  token: string;
  is_live: boolean;
  vote: boolean | undefined;
  /** By uid; null once freed. */
  devices: Map<number, string | null>;
}

type Lookup = Place & { uid: number };

export class Directory {
  notices: Notice[] = [];
  private readonly me: Place;
  private readonly rank_n: number;
  private readonly thread_n: number;
  private readonly threads = new Map<string, ThreadState>();
  private readonly exited = new Set<number>();
  private readonly failed = new Set<number>();
  private lookups: Lookup[] = [];

  constructor(me: Place, rank_n: number, thread_n: number) {
    this.me = me;
    this.rank_n = rank_n;
    this.thread_n = thread_n;
  }

  state_of({ rank, thread }: Place): ThreadState | undefined {
    return this.threads.get(`${rank} ${thread}`);
  }

  look_up(lookup: Lookup): void {
    this.lookups.push(lookup);
  }

  /** Answers the lookups that can be answered by now. */
  answer(): void {
    this.lookups = this.lookups.filter((lookup) => {
      const state = this.state_of(lookup);
      // Launcher threads of one index finalise together, so one of an earlier epoch is about to leave.
      const is_twin = lookup.thread === this.me.thread && lookup.thread < this.thread_n;
      const is_behind = state?.is_live && state.epoch < (this.state_of(this.me)?.epoch ?? 0);
      if (is_twin && is_behind && !this.exited.has(lookup.rank)) return true;
      const address = state?.is_live ? state.devices.get(lookup.uid) : undefined;
      const has_left =
        state?.is_live === false && state.epoch >= (this.state_of(this.me)?.epoch ?? 0);
      if (address === null || has_left || this.exited.has(lookup.rank))
        this.notices.push({ kind: "device_gone", ...lookup });
      else if (state && address)
        this.notices.push({ kind: "address", ...lookup, epoch: state.epoch, address });
      else return true;
      return false;
    });
  }

  apply(entry: JournalEntry): void {
    if (entry.kind === "dump") {
      this.notices.push(entry);
      return;
    }
    if (entry.kind === "exit") {
      const { rank, failed, cause } = entry;
      const is_unfinished = [...this.threads].some(
        ([key, state]) => key.startsWith(`${rank} `) && state.is_live,
      );
      this.exited.add(rank);
      this.notices.push({
        kind: "rank_gone",
        rank,
        cause,
        clean: !failed && !is_unfinished && !this.failed.has(rank),
      });
    } else {
      this.apply_to_thread(entry);
    }
    if (entry.kind === "exit" || entry.thread === this.me.thread) this.count_votes();
  }

  private apply_to_thread(entry: Extract<JournalEntry, Place>): void {
    const { rank, thread } = entry;
    const state = this.state_of(entry);
    if (entry.kind === "join") {
      if (state?.is_live) return;
      const epoch = (state?.epoch ?? 0) + 1;
      this.threads.set(`${rank} ${thread}`, {
        epoch,
        token: entry.token,
        is_live: true,
        vote: undefined,
        devices: new Map(),
      });
      if (state) this.notices.push({ kind: "thread_back", rank, thread, epoch });
    } else if (!state?.is_live) {
      return;
    } else if (entry.kind === "leave") {
      Object.assign(state, { is_live: false, token: entry.clean ? "" : "died", vote: undefined });
      if (!entry.clean && thread === 0) this.failed.add(rank);
      this.notices.push({
        kind: "thread_gone",
        rank,
        thread,
        epoch: state.epoch,
        clean: entry.clean,
      });
    } else if (entry.kind === "vote") {
      state.vote = entry.yes;
    } else {
      state.devices.set(entry.uid, entry.kind === "publish" ? entry.address : null);
      if (entry.kind === "withdraw" && state.epoch >= (this.state_of(this.me)?.epoch ?? 0)) {
        this.notices.push({ kind: "device_gone", rank, thread, uid: entry.uid });
      }
    }
  }

  private count_votes(): void {
    const { thread } = this.me;
    const ranks = Array.from({ length: this.rank_n }, (_, rank) => rank).filter(
      (rank) => !this.exited.has(rank),
    );
    const states = ranks.map((rank) => this.state_of({ rank, thread }));
    const voters = states.filter((state) => state?.vote !== undefined) as ThreadState[];
    if (voters.length === 0) return;
    const epoch = Math.max(...voters.map((voter) => voter.epoch));
    // The launcher's threads are waited for until they join, or join again.
    const is_expected = (state?: ThreadState) =>
      thread < this.thread_n && state?.token !== "died" && (state?.epoch ?? 0) < epoch;
    if (states.some((state) => (state?.is_live ? state.vote === undefined : is_expected(state))))
      return;
    if (this.state_of(this.me)?.vote !== undefined)
      this.notices.push({ kind: "votes", any: voters.some((voter) => voter.vote) });
    for (const voter of voters) voter.vote = undefined;
  }
}
