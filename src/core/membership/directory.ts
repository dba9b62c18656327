// This thread's side of the job directory: it asks for addresses and acts on what it is told.
import { writeSync } from "node:fs";
import type { Membership, Notice } from "../../bootstrap/membership.ts";
import { Failure } from "../base/failure.ts";
import { words } from "../heap/heap.ts";
import type { PeerRef } from "../heap/layout.ts";
import { Entry, Peer, PeerState } from "../heap/layout.ts";
import { find } from "../heap/table.ts";
import { here, job_state } from "../heap/thread.ts";
import { with_lock } from "../send/device_lock.ts";
import { incarnation_of } from "../state/endpoints.ts";
import type { Port } from "../state/port.ts";
import { thread_ports } from "../state/ports.ts";
import {
  connect,
  fail_peer,
  is_newer,
  peer_of_incarnation,
  peers_of,
  replace_peer,
} from "../transport/connection.ts";
import { announce_deadlock, deadlock } from "./deadlock.ts";
import { describe_state } from "./dump.ts";
import {
  forget_finalising,
  lose_peers,
  lose_rank,
  lose_thread,
  membership,
  note_finalising,
  regain_thread,
} from "./peer_failure.ts";
import { note_overtaken } from "./staying.ts";

export const directory = job_state(() => ({
  /** How many answers this thread waits for. While there are any, it listens more often. */
  awaited: 0,
  /** The outcome of the last vote, once it is in. */
  votes: undefined as boolean | undefined,
}));

/** Needs the port's lock. */
export function look_up(port: Port, peer: PeerRef): void {
  if (membership.gone_ranks.has(words[peer + Peer.rank])) {
    fail_peer(port, peer, Failure.peer_failed);
  } else if (!port.asked.has(peer)) {
    port.asked.add(peer);
    directory.awaited++;
    here.job?.lookup(words[peer + Peer.rank], words[peer + Peer.thread], words[peer + Peer.uid]);
  }
}

/** A message may have told of a successor before its predecessor's exit is read. */
function is_at(
  peer: PeerRef,
  { rank, thread, epoch }: Record<"rank" | "thread" | "epoch", number>,
): boolean {
  const incarnation = words[peer + Peer.incarnation];
  return (
    words[peer + Peer.rank] === rank &&
    words[peer + Peer.thread] === thread &&
    (incarnation === 0 || !is_newer(incarnation, incarnation_of(thread, epoch)))
  );
}

function on_address(job: Membership, notice: Extract<Notice, { kind: "address" }>): void {
  for (const port of thread_ports.all) {
    with_lock(port, () => {
      const asked = find<PeerRef>(port.table, Entry.peer, notice.rank, notice.thread, notice.uid);
      if (!port.asked.delete(asked)) return;
      const peer = peer_of_incarnation(port, asked, incarnation_of(notice.thread, notice.epoch));
      if (words[peer + Peer.state] === PeerState.unknown) {
        connect(port, peer, notice.address, job.shares_memory_with(notice.rank));
      }
    });
  }
}

function on_thread_back(notice: Extract<Notice, { kind: "thread_back" }>): void {
  const incarnation = incarnation_of(notice.thread, notice.epoch);
  regain_thread(notice.rank, notice.thread);
  for (const port of thread_ports.all) {
    with_lock(port, () => {
      for (const peer of peers_of(port)) {
        const is_current =
          find(port.table, Entry.peer, notice.rank, notice.thread, words[peer + Peer.uid]) === peer;
        const is_old =
          is_newer(incarnation, words[peer + Peer.incarnation]) &&
          words[peer + Peer.state] !== PeerState.unknown;
        if (is_current && is_old) replace_peer(port, peer, incarnation);
      }
    });
  }
}

function act_on(job: Membership, notice: Notice): void {
  switch (notice.kind) {
    case "address":
      on_address(job, notice);
      break;
    case "device_gone":
      lose_peers((peer) => is_at(peer, notice) && words[peer + Peer.uid] === notice.uid);
      break;
    case "finalising":
      if (notice.epoch >= job.epoch) note_finalising(notice.rank, notice.thread);
      break;
    case "thread_gone":
      forget_finalising(notice.rank, notice.thread);
      // A thread that finalised a round that this one has left behind is on its way back.
      if (notice.clean && notice.epoch < job.epoch) break;
      lose_peers((peer) => is_at(peer, notice));
      lose_thread(notice.rank, notice.thread, notice.clean);
      break;
    case "thread_back":
      if (notice.epoch > job.epoch && Math.max(notice.thread, job.thread) < job.thread_n)
        note_overtaken();
      on_thread_back(notice);
      break;
    case "rank_gone":
      lose_rank(notice.rank, notice.clean, notice.cause);
      break;
    case "votes":
      directory.votes = notice.any;
      break;
    case "dump":
      writeSync(2, `${describe_state()}\n`);
      job.note_dumped();
      break;
    case "deadlock_check":
      deadlock.wave = notice.wave;
      break;
    case "deadlock":
      announce_deadlock(notice.lines);
      break;
  }
}

/** True if there was any news. */
export function read_directory(): boolean {
  const { job } = here;
  if (job === undefined) return false;
  const notices = job.poll();
  if (notices.length === 0) return false;
  for (const notice of notices) act_on(job, notice);
  directory.awaited = 0;
  for (const { asked } of thread_ports.all) {
    for (const peer of asked)
      if (words[peer + Peer.state] !== PeerState.unknown) asked.delete(peer);
    directory.awaited += asked.size;
  }
  return true;
}
