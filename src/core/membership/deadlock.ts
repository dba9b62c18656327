// This thread's part in finding a deadlock; bootstrap/deadlock.ts has the method.
import { writeSync } from "node:fs";
import { abort_job } from "../../bootstrap/abort.ts";
import { aborts_on_deadlock } from "../../bootstrap/settings.ts";
import { next_deadline } from "../base/deadlines.ts";
import { count_workers } from "../base/workers.ts";
import { words } from "../heap/heap.ts";
import { Op, Peer, PeerState } from "../heap/layout.ts";
import { Step } from "../heap/steps.ts";
import { here, job_state } from "../heap/thread.ts";
import { with_lock } from "../send/device_lock.ts";
import { thread_ports } from "../state/ports.ts";
import { some_request } from "../state/request.ts";
import { peers_of } from "../transport/connection.ts";
import { describe_state } from "./dump.ts";
import { has_no_sender_left, has_pending_failures } from "./peer_failure.ts";

const SHOWN_LINES = 8;
const LONGEST_LINE = 400;

export const deadlock = job_state(() => ({
  wave: 0,
  /** What this thread has reported, while that stands. */
  reported: undefined as { wave: number; traffic: number } | undefined,
}));

/** The messages that this thread's devices have sent to and received from peers that are still there. */
export function count_traffic(): { traffic: number; balance: number } {
  let [sent, received] = [0, 0];
  for (const port of thread_ports.all.filter(({ owned }) => owned)) {
    for (const peer of with_lock(port, () => peers_of(port)) ?? []) {
      if (
        words[peer + Peer.state] === PeerState.dead ||
        has_no_sender_left(words[peer + Peer.rank], words[peer + Peer.thread])
      )
        continue;
      sent += words[peer + Peer.sent] >>> 0;
      received += words[peer + Peer.received] >>> 0;
    }
  }
  return { traffic: sent + received, balance: sent - received };
}

export function report_running(): void {
  if (deadlock.reported !== undefined) here.job?.report_blocked(null);
  deadlock.reported = undefined;
}

/** For a thread that has long waited for something that only another thread can bring about. */
export function report_blocked(): void {
  // A time-out may yet run a handler. A failure, or a transfer that is no message, may yet end the wait.
  const has_transfers =
    some_request(({ op }) => words[op + Op.step] === Step.awaiting_transfer) ||
    thread_ports.all.some((port) => port.has_pending());
  if (next_deadline() !== Infinity || has_pending_failures() || has_transfers) {
    report_running();
    return;
  }
  const { wave, reported } = deadlock;
  const counts = count_traffic();
  if (reported?.wave === wave && reported.traffic === counts.traffic) return;
  const is_asked = reported !== undefined && reported.wave !== wave;
  deadlock.reported = { wave, traffic: counts.traffic };
  const lines = describe_state()
    .split("\n", SHOWN_LINES)
    .map((line) => line.replace(/[^ -~]/g, "?").slice(0, LONGEST_LINE));
  here.job?.report_blocked({ wave, ...counts, workers: count_workers(is_asked), lines });
}

export function announce_deadlock(lines: string[]): void {
  const title =
    "lci: deadlock: every thread is blocked with no time limit, and no message is on its way";
  writeSync(2, `${[title, ...lines].join("\n")}\n`);
  if (aborts_on_deadlock()) abort_job(1);
}
