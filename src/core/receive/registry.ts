// Where a message goes: the engine or completion object that its id names in this thread. A message
// for one that is not there yet is unrouted. A shared port has routes of its own, since any
// thread may be the one that polls it.

import { Deque } from "../base/deque.ts";
import { Kind, Word } from "../base/wire.ts";
import { blank_record, give_record, words } from "../heap/heap.ts";
import type { OpRef, ThreadRef } from "../heap/layout.ts";
import { Entry, Link, NONE, Op, PortRecord, Route, Task, ThreadRecord } from "../heap/layout.ts";
import { append, take_all, unlink_all } from "../heap/list.ts";
import { is_alive, is_open } from "../heap/lock.ts";
import { log } from "../heap/log.ts";
import { hold_by_thread, release_from_thread, retain_payload } from "../heap/op.ts";
import { find, insert, remove, set_key } from "../heap/table.ts";
import { here, job_state } from "../heap/thread.ts";
import { send_to_thread } from "../heap/thread_queue.ts";
import { with_lock } from "../send/device_lock.ts";
import { Matcher } from "../state/matcher.ts";
import type { Port } from "../state/port.ts";
import { thread_ports } from "../state/ports.ts";
import { complete_from_queue } from "../state/request.ts";
import { free_shared_status } from "../state/shared_status.ts";
import type { RemoteSink } from "../state/sink.ts";
import { is_cancelled } from "../transport/cancel_token.ts";
import { publish_message, signal_comp } from "./active_message.ts";
import { match_message, refuse, sender_waits } from "./tag_match.ts";

export const engines = new Map<number, Matcher>();
export const rcomps = new Map<number, RemoteSink>();
const unrouted = new Map<string, Deque<OpRef>>();

function entry_of(message: OpRef): number {
  return (words[message + Op.word] & Word.kind) === Kind.send ? Entry.engine : Entry.rcomp;
}

/** Gives a message to this thread's engine or completion object. */
export function route_here(message: OpRef): void {
  const id = words[message + Op.target];
  const entry = entry_of(message);
  const matcher = entry === Entry.engine ? engines.get(id) : undefined;
  const comp = entry === Entry.rcomp ? rcomps.get(id) : undefined;
  if (comp !== undefined) {
    signal_comp(comp, message);
  } else if (matcher === undefined || !match_message(matcher, message)) {
    retain_payload(message);
    const key = `${entry} ${id}`;
    const line = unrouted.get(key) ?? new Deque();
    unrouted.set(key, line);
    line.push(message);
  }
}

/** The shared engine to which a shared port takes messages for this id, if it has done so before. */
export function shared_matcher_of(port: Port, id: number): Matcher | undefined {
  const route = find(port.table, Entry.engine, id, 0, 0);
  return route === 0 ? undefined : port.shared_matchers.get(words[route + Route.resource]);
}

/** Whether a shared port's messages for this id are this thread's, with none waiting in its queue. */
export function is_routed_here(port: Port, id: number): boolean {
  const route = find(port.table, Entry.rcomp, id, 0, 0);
  return (
    route !== 0 &&
    words[route + Route.thread] === here.record &&
    words[here.record + ThreadRecord.queue] <= 0
  );
}

function route_for(port: Port, message: OpRef): number {
  return find(port.table, entry_of(message), words[message + Op.target], 0, 0);
}

function give_to_shared(port: Port, resource: number, message: OpRef): boolean {
  if (resource === 0 || !is_open(resource)) return false;
  if (entry_of(message) === Entry.rcomp) {
    publish_message(resource, message);
    return true;
  }
  const matcher = port.shared_matchers.get(resource) ?? new Matcher(resource, true);
  port.shared_matchers.set(resource, matcher);
  return match_message(matcher, message);
}

/** Even its own thread gets a message through its queue, so that it stays in order with the others. */
export function route_shared(port: Port, message: OpRef): void {
  const route = route_for(port, message);
  if (route !== 0 && give_to_shared(port, words[route + Route.resource], message)) return;
  retain_payload(message);
  const thread = route === 0 ? NONE : (words[route + Route.thread] as ThreadRef);
  if (thread !== 0 && entry_of(message) === Entry.engine && sender_waits(message))
    hold_by_thread(message, thread);
  if (thread !== 0 && send_to_thread(thread, message, Task.route)) return;
  release_from_thread(message);
  append(port.record + PortRecord.unrouted, message);
}

function unroute(port: Port, route: number): void {
  remove(port.table, route);
  give_record(route);
}

/** Takes this thread's routes off a shared port. Needs its lock. */
export function unroute_all(port: Port): void {
  for (const [entry, ids] of [
    [Entry.engine, engines],
    [Entry.rcomp, rcomps],
  ] as const)
    for (const id of ids.keys()) unroute_own(port, entry, id);
}

function unroute_own(port: Port, entry: number, id: number): void {
  const route = find(port.table, entry, id, 0, 0);
  if (route === 0 || words[route + Route.thread] !== here.record) return;
  // Other threads may still receive in a shared engine.
  if (entry !== Entry.engine || words[route + Route.resource] === 0) unroute(port, route);
}

function sift_port(port: Port, takes: (message: OpRef) => boolean): void {
  const head = port.record + PortRecord.unrouted;
  for (const message of unlink_all(head)) if (!takes(message)) append(head, message);
}

function is_anothers(route: number): boolean {
  const [holder, resource] = [
    words[route + Route.thread] as ThreadRef,
    words[route + Route.resource],
  ];
  return holder !== here.record && is_alive(holder) && (resource === 0 || is_open(resource));
}

/** `resource` is 0 for one that only this thread can use. False if another thread has the id. */
function route_on(port: Port, entry: number, id: number, resource: number): boolean {
  const routed = with_lock(port, () => {
    // Messages that are in the thread's queue must not be overtaken.
    read_thread_queue();
    const predecessor = find(port.table, entry, id, 0, 0);
    if (predecessor !== 0 && is_anothers(predecessor)) return false;
    if (predecessor !== 0) unroute(port, predecessor);
    const route = blank_record();
    set_key(route, entry, id, 0, 0);
    words[route + Route.resource] = resource;
    words[route + Route.thread] = here.record;
    insert(port.table, route);
    sift_port(port, (message) => {
      if (route_for(port, message) !== route) return false;
      route_shared(port, message);
      return true;
    });
    return true;
  });
  return routed !== false;
}

/** Plain ids on a shared port are its owner's. Other threads' engines go by their full ids. */
function route_engine(port: Port, id: number, matcher: Matcher): void {
  if (port.shared && (port.owned || id === matcher.full_id))
    route_on(port, Entry.engine, id, matcher.shared ? matcher.record : 0);
}

export function copy_routes(port: Port): void {
  for (const [id, matcher] of engines) route_engine(port, id, matcher);
  if (port.owned) for (const [id, comp] of rcomps) route_on(port, Entry.rcomp, id, comp._record);
}

function route_waiting(entry: number, id: number): void {
  const line = unrouted.get(`${entry} ${id}`);
  unrouted.delete(`${entry} ${id}`);
  while (line !== undefined && line.length > 0) route_here(line.shift());
}

/** Engines that must not be called yet, with messages unrouted for them. */
export const unready: number[] = [];

export function route_unready(): void {
  for (const id of unready.splice(0)) {
    const matcher = engines.get(id);
    if (matcher !== undefined) add_engine(id, matcher, true);
  }
}

export function add_engine(id: number, matcher: Matcher, first: boolean): void {
  engines.set(id, matcher);
  if (!first) {
    unready.push(id);
    return;
  }
  route_waiting(Entry.engine, id);
  for (const port of thread_ports.all) route_engine(port, id, matcher);
}

/** False, with nothing changed, if another thread has the id on one of the shared ports. */
export function add_rcomp(id: number, comp: RemoteSink, attached: Port | undefined): boolean {
  const ports = thread_ports.all.filter((port) => port.shared && (port.owned || port === attached));
  // Messages first come through the thread's queue, behind those that are unrouted here.
  if (!ports.every((port) => route_on(port, Entry.rcomp, id, 0))) {
    remove_route(Entry.rcomp, id);
    return false;
  }
  rcomps.set(id, comp);
  route_waiting(Entry.rcomp, id);
  for (const port of ports) route_on(port, Entry.rcomp, id, comp._record);
  return true;
}

export function remove_route(entry: number, id: number): void {
  (entry === Entry.engine ? engines : rcomps).delete(id);
  for (const port of thread_ports.all)
    if (port.shared) with_lock(port, () => unroute_own(port, entry, id));
}

/** Shows each unrouted message to `takes`, and keeps those that it does not take. */
export function sift_unrouted(takes: (message: OpRef) => boolean): void {
  for (const line of unrouted.values()) {
    for (let left = line.length; left > 0; left--) {
      const message = line.shift();
      if (!takes(message)) line.push(message);
    }
  }
  for (const port of thread_ports.all)
    if (port.shared) with_lock(port, () => sift_port(port, takes));
}

export function clear_routes(is_programs: (message: OpRef) => boolean): void {
  sift_unrouted((message) => {
    if (is_programs(message)) count_dropped(message);
    refuse(message);
    return true;
  });
  unrouted.clear();
  unready.length = 0;
  engines.clear();
  rcomps.clear();
}

export function read_thread_queue(seal = false): boolean {
  const top = here.record + ThreadRecord.queue;
  if (words[top] <= 0 && !seal) return false;
  for (let op = take_all(top, seal), next = op; op !== 0; op = next) {
    next = words[op + Link.next] as OpRef;
    const task = words[op + Op.task];
    if (task === Task.route) route_here(op);
    else if (task === Task.free_status) free_shared_status(op);
    else complete_from_queue(op);
  }
  return true;
}

const dropped = job_state(() => ({ count: 0 }));

/** For a message that finalisation drops. */
export function count_dropped(message: OpRef): void {
  if (!is_cancelled(message)) dropped.count++;
}

export function warn_of_dropped(): void {
  const { count } = dropped;
  const messages = count === 1 ? "1 message that was" : `${count} messages that were`;
  if (count > 0)
    log(
      "warn",
      () => `finalisation has dropped ${messages} never received; dump_state() lists what waits`,
    );
}
