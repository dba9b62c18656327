// Empties and closes a port.
import { native } from "../../../ffi/base.ts";
import { Event } from "../base/abi.ts";
import { Failure } from "../base/failure.ts";
import { give_record, set_wide, wide, words } from "../heap/heap.ts";
import type { PeerRef } from "../heap/layout.ts";
import { Entry, Link, Op, Peer, PortRecord, Region, Shared, State } from "../heap/layout.ts";
import { unlink_all } from "../heap/list.ts";
import { is_broken } from "../heap/lock.ts";
import { free_op, held_by } from "../heap/op.ts";
import { Step } from "../heap/steps.ts";
import { close_table, firsts } from "../heap/table.ts";
import { here } from "../heap/thread.ts";
import { drain_ordered } from "../receive/ordering.ts";
import { KEPT_EVENT } from "../receive/out_of_order.ts";
import { engines, read_thread_queue, unroute_all } from "../receive/registry.ts";
import { refuse } from "../receive/tag_match.ts";
import {
  cancel_receive,
  cancel_unstarted,
  fail_in_flight,
  release_buffer,
} from "../send/cancel.ts";
import { drain_inbox, with_lock } from "../send/device_lock.ts";
import { Side } from "../state/endpoints.ts";
import type { Matcher } from "../state/matcher.ts";
import type { Port } from "../state/port.ts";
import { thread_ports } from "../state/ports.ts";
import {
  fail_stranded_request,
  live_requests,
  type Request,
  some_request,
} from "../state/request.ts";
import { fail_peer, peers_of } from "../transport/connection.ts";
import { renew_guard } from "../transport/keys.ts";
import { drop_kept_registrations } from "../transport/registrations.ts";
import { end_watches } from "./watchers.ts";

/** Whether the transport is idle and, with `posts`, all has ended but unmatched receives. */
export function is_drained(port: Port, posts = true): boolean {
  const is_idle = (peer: PeerRef) =>
    (words[peer + Peer.backlog] | words[peer + Peer.replies] | words[peer + Peer.in_flight]) === 0;
  return (
    with_lock(port, () => !port.has_pending() && (!posts || peers_of(port).every(is_idle))) !==
    false
  );
}

/** Whether this thread has posts under way on a port, unmatched receives aside. */
export function has_own_posts(port: Port): boolean {
  return some_request(({ op, port: its }) => its === port && words[op + Op.step] !== Step.matching);
}

/** Whether a shared port may still touch this thread's buffers. */
export function has_own_work(port: Port): boolean {
  return !port.closed && (port.regions > 0 || has_own_posts(port));
}

export function cancel_receives(port: Port, failure: number): void {
  for (const request of live_requests())
    if (request.port === port) cancel_receive(request, failure);
}

function is_stranded({ op, matcher, port }: Request): boolean {
  if (words[op + Op.step] === Step.matching) return is_broken((matcher as Matcher).record);
  const record = matcher === null ? (port?.record ?? 0) : words[op + Op.carrier_port];
  return record !== 0 && is_broken(record);
}

/** Fails this thread's posts that a broken device or engine will never finish. */
export function fail_stranded(): void {
  const matchers = [...engines.values(), ...thread_ports.all.map(({ matcher }) => matcher)];
  for (const matcher of matchers) {
    if (matcher?.shared)
      for (const message of matcher.salvage()) refuse(message, Failure.thread_died);
  }
  const stranded = live_requests().filter(is_stranded);
  const serials = stranded.map(({ serial }) => serial);
  // Nothing more comes from what is broken, but some may have been finished before.
  read_thread_queue();
  for (const [index, request] of stranded.entries()) {
    if (request.serial !== serials[index]) continue;
    if (words[request.op + Op.step] === Step.matching) cancel_receive(request, Failure.thread_died);
    else fail_stranded_request(request, Failure.thread_died);
  }
}

function free_records(port: Port): void {
  for (const message of unlink_all(port.record + PortRecord.unrouted)) free_op(message);
  for (const guard of unlink_all(port.record + PortRecord.spare_guards)) give_record(guard);
  for (const record of firsts(port.table)) {
    const entry = words[record + Link.key0];
    if (entry === Entry.out_of_order) native.free(wide(record + KEPT_EVENT + Event.payload));
    if (entry === Entry.region) words[record + Region.port] = 0;
    else if (entry !== Entry.peer && entry !== Entry.cancel_token) give_record(record);
  }
  close_table(port.table);
  // A message that nobody has taken yet still points at its peer, and so may other threads.
  for (const peer of peers_of(port)) {
    words[peer + Peer.port] = 0;
    if (held_by(peer) === 0 && !here.shares) give_record(peer);
  }
}

/** Ends this thread's posts while the port stays open. False if some still need their buffers. */
export function cancel_posts(port: Port, failure: number): boolean {
  const is_post = ({ op, port: its, sink }: Request) =>
    its === port && sink !== null && words[op + Op.step] !== Step.matching;
  return live_requests().every((request) => {
    if (!request.live || !is_post(request) || cancel_unstarted(request, failure)) return true;
    if (!release_buffer(request)) return false;
    fail_in_flight(request, failure);
    return true;
  });
}

export function retire_default(port: Port, failure: number): void {
  if (thread_ports.default !== port) return;
  thread_ports.default = null;
  end_watches(failure);
}

function forget_port(port: Port, failure: number): void {
  port.closed = true;
  retire_default(port, failure);
  thread_ports.all = thread_ports.all.filter((other) => other !== port);
  if (port.shared) fail_stranded();
  native.thread_unguard(port.record);
  port.free_scratch();
}

/** For a thread that had attached the port, which is closed or has nothing of this thread's. */
export function leave_port(port: Port, failure: number): void {
  cancel_receives(port, failure);
  with_lock(port, () => {
    unroute_all(port);
    drop_kept_registrations(port);
    for (const region of port.pool_regions.values())
      if (region !== 0) native.region_deregister(port.net, region);
  });
  forget_port(port, failure);
}

export function close_port(port: Port, failure: number): void {
  cancel_receives(port, failure);
  with_lock(port, () => {
    renew_guard(port.record + PortRecord.guard);
    drain_inbox(port, true);
    for (const peer of peers_of(port)) {
      if (port.lingers && words[peer + Peer.side] === Side.net) set_wide(peer + Peer.link, 0);
      fail_peer(port, peer, failure);
      drain_ordered(port, peer);
    }
    drop_kept_registrations(port);
    words[port.record + PortRecord.busy] = 0;
    port.closed = true;
    // First, as a thread that sees the port freed takes no lock to free its regions' records.
    free_records(port);
    Atomics.store(words, port.record + Shared.state, State.freed);
    if (port.shm !== 0) native.endpoint_close(port.shm);
    if (port.lingers) native.thread_linger(port.net);
    else if (port.net !== 0) native.endpoint_close(port.net);
  });
  here.job?.withdraw(port.uid);
  forget_port(port, failure);
  if (port.shared) native.thread_wake(0);
  else if (!here.shares) give_record(port.record);
}
