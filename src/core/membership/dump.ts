// What is pending in this thread, in words, for someone who wonders why a job hangs.

import { named } from "../base/resource.ts";
import { ANY_SOURCE, ANY_TAG, join_halves } from "../base/tags.ts";
import { Kind, Word } from "../base/wire.ts";
import { wide, words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Link, Op, Peer, PeerState } from "../heap/layout.ts";
import { held_by, peer_of } from "../heap/op.ts";
import { Step } from "../heap/steps.ts";
import { here, job_state } from "../heap/thread.ts";
import { engines, sift_unrouted } from "../receive/registry.ts";
import { with_lock } from "../send/device_lock.ts";
import { POLICIES, Policy, Wild } from "../state/match_keys.ts";
import { thread_ports } from "../state/ports.ts";
import { live_requests, names_of, type Request } from "../state/request.ts";
import { describe_peer } from "../transport/broken.ts";
import { peers_of } from "../transport/connection.ts";

const MAX_LINES = 50;

/** Work of many messages that is under way, such as a collective. */
export const activities = new Set<{ describe(): string }>();

/** The lines that libraries add. */
export const describers = new Set<() => Iterable<string>>();

export const activity = job_state(() => ({
  is_finalising: false,
  /** The blocking call that the thread has been in for some time, or "". */
  blocked_in: "",
}));

function policy_note(policy: number): string {
  return policy === Policy.rank_tag ? "" : `, policy "${POLICIES[policy] ?? policy}"`;
}

function tag_of(op: OpRef): number | bigint {
  return join_halves(words[op + Op.tag_low], words[op + Op.tag_high]);
}

function describe_request({ op, name, matcher, rank, tag }: Request): string {
  const step = words[op + Op.step];
  if (step === Step.matching) {
    const source = rank === ANY_SOURCE ? "any rank" : `rank ${rank}`;
    return `unmatched receive from ${source}, ${tag === ANY_TAG ? "any tag" : `tag ${tag}`}${words[op + Link.key0] & Wild.masked ? " with a mask" : ""}${policy_note(words[op + Link.key0] & Wild.policy)}`;
  }
  const peer = peer_of(op);
  const subject = `${name} with ${peer === 0 ? "its peer" : describe_peer(peer)}, tag ${tag_of(op)}`;
  if (step === Step.in_backlog) {
    if (words[peer + Peer.state] === PeerState.unknown)
      return `backlog: ${subject}: that device does not exist yet`;
    return `backlog: ${subject}${words[peer + Peer.credit] <= 0 ? ": the peer holds it back" : ""}`;
  }
  const is_send = matcher === null && (words[op + Op.word] & Word.kind) === Kind.send;
  return `${is_send && step === Step.awaiting_reply ? "unmatched send" : "under way"}: ${subject}`;
}

function describe_arrival(message: OpRef): string {
  const policy = (words[message + Op.word] & Word.policy) >> Word.policy_shift;
  return `message from rank ${words[message + Op.rank]}, tag ${tag_of(message)}, ${wide(message + Op.size)} bytes${policy_note(policy)}`;
}

export function describe_state(): string {
  const counts = new Map<string, number>();
  const add = (line: string) => counts.set(line, (counts.get(line) ?? 0) + 1);
  for (const describe of describers) for (const line of describe()) add(line);
  for (const activity of activities) add(activity.describe());
  for (const request of live_requests()) {
    const is_system =
      request.matcher?.is_internal ?? (words[request.op + Op.word] & Word.system) !== 0;
    if (request.sink !== null && !is_system) add(describe_request(request) + names_of(request));
  }
  for (const matcher of new Set(engines.values())) {
    if (matcher.is_internal || !matcher.lock()) continue;
    for (const message of matcher.unexpected())
      add(
        `unreceived ${describe_arrival(message)}${matcher.name && ` (${named("engine", matcher.name)})`}`,
      );
    matcher.unlock();
  }
  sift_unrouted((message) => {
    const is_send = (words[message + Op.word] & Word.kind) === Kind.send;
    const missing = `${is_send ? "matching engine" : "remote completion"} ${words[message + Op.target] >>> 0}`;
    add(`${describe_arrival(message)}, waits for ${missing}, which does not exist yet`);
    return false;
  });
  for (const port of thread_ports.all) {
    for (const peer of with_lock(port, () => peers_of(port)) ?? []) {
      if (words[peer + Peer.refused_at] !== 0)
        add(`holding back ${describe_peer(peer)}, with ${held_by(peer)} bytes not taken`);
    }
  }
  const lines = [...counts]
    .slice(0, MAX_LINES)
    .map(([line, count]) => `  ${line}${count > 1 ? ` (${count} times)` : ""}`);
  if (counts.size > MAX_LINES) lines.push(`  and ${counts.size - MAX_LINES} more kinds`);
  const { is_finalising, blocked_in } = activity;
  const state = is_finalising ? " is finalising" : blocked_in && ` waits in ${blocked_in}`;
  const title = `rank ${here.job?.rank} thread ${here.job?.thread}:`;
  if (lines.length === 0) return `${title}${state && `${state}, and`} nothing is pending`;
  return [title + state, ...lines].join("\n");
}
