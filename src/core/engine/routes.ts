// Where a message goes: the engine or completion object that its id names in this thread. A message
// for one that is not there yet is parked. Shared ports keep a copy of what any thread may reach.
import type { Comp } from "../completion/comp.ts";
import { Fifo } from "../fifo.ts";
import { blank_record, give_record, words } from "../heap/heap.ts";
import { Entry, Op, PortRecord, Route, Task } from "../heap/layout.ts";
import { is_open } from "../heap/lock.ts";
import { find, insert, remove, set_key } from "../heap/table.ts";
import { here } from "../here.ts";
import type { Matcher } from "../matching/matcher.ts";
import type { Port } from "../transport/port.ts";
import { Kind, Word } from "../transport/wire.ts";
import { free_op, retain_payload } from "./holding.ts";
import { inside } from "./lanes.ts";
import { mail } from "./mail.ts";
import { match_arrival } from "./match.ts";
import { read_mailbox } from "./progress.ts";
import { signal_comp } from "./signals.ts";

export const engines = new Map<number, Matcher>();
export const rcomps = new Map<number, Comp>();
const parked = new Map<string, Fifo<number>>();

export function entry_of(arrival: number): number {
  return (words[arrival + Op.word] & Word.kind) === Kind.send ? Entry.engine : Entry.rcomp;
}

/** Gives an arrival to this thread's engine or completion object. */
export function route_here(arrival: number): void {
  const id = words[arrival + Op.target];
  const entry = entry_of(arrival);
  const matcher = entry === Entry.engine ? engines.get(id) : undefined;
  const comp = entry === Entry.rcomp ? rcomps.get(id) : undefined;
  if (comp !== undefined) {
    signal_comp(comp, arrival);
  } else if (matcher === undefined || !match_arrival(matcher, arrival)) {
    retain_payload(arrival);
    const key = `${entry} ${id}`;
    const line = parked.get(key) ?? new Fifo();
    parked.set(key, line);
    line.push(arrival);
  }
}

/** The shared resource that a shared port can give an arrival to, or 0. */
export function shared_route(port: Port, arrival: number): number {
  const route = find(port.table, entry_of(arrival), words[arrival + Op.target], 0, 0);
  const resource = route === 0 ? 0 : words[route + Route.resource];
  return resource !== 0 && is_open(resource) ? resource : 0;
}

/** Even its own thread gets such an arrival by mail, so that it stays in order with the others. */
export function forward(port: Port, arrival: number): void {
  const route = find(port.table, entry_of(arrival), words[arrival + Op.target], 0, 0);
  retain_payload(arrival);
  if (route !== 0 && mail(words[route + Route.thread], arrival, Task.route)) return;
  if (!mail(words[port.record + PortRecord.owner], arrival, Task.route)) free_op(arrival);
}

export function unroute(port: Port, entry: number, id: number): void {
  const route = find(port.table, entry, id, 0, 0);
  if (route === 0 || words[route + Route.thread] !== here.record) return;
  remove(port.table, route);
  give_record(route);
}

/** `resource` is 0 for one that only this thread can use. False if another thread has the id. */
export function route_on(port: Port, entry: number, id: number, resource: number): boolean {
  const routed = inside(port, () => {
    // Arrivals that are on their way by mail must not be overtaken.
    read_mailbox();
    unroute(port, entry, id);
    if (find(port.table, entry, id, 0, 0) !== 0) return false;
    const route = blank_record();
    set_key(route, entry, id, 0, 0);
    words[route + Route.resource] = resource;
    words[route + Route.thread] = here.record;
    insert(port.table, route);
    return true;
  });
  return routed !== false;
}

function own_shared_ports(): Port[] {
  return here.ports.filter((port) => port.shared && port.owned);
}

function unpark(entry: number, id: number): void {
  const line = parked.get(`${entry} ${id}`);
  parked.delete(`${entry} ${id}`);
  while (line !== undefined && line.length > 0) route_here(line.shift());
}

/** Engines that must not be called yet, with messages parked for them. */
export const unready: number[] = [];

export function unpark_unready(): void {
  for (const id of unready.splice(0)) unpark(Entry.engine, id);
}

export function add_engine(id: number, matcher: Matcher, at_once: boolean): void {
  engines.set(id, matcher);
  if (!at_once) {
    unready.push(id);
    return;
  }
  unpark(Entry.engine, id);
  for (const port of own_shared_ports())
    route_on(port, Entry.engine, id, matcher.shared ? matcher.record : 0);
}

export function add_rcomp(id: number, comp: Comp): void {
  rcomps.set(id, comp);
  unpark(Entry.rcomp, id);
  for (const port of own_shared_ports()) route_on(port, Entry.rcomp, id, comp._record);
}

export function remove_route(entry: number, id: number): void {
  (entry === Entry.engine ? engines : rcomps).delete(id);
  for (const port of here.ports) if (port.shared) inside(port, () => unroute(port, entry, id));
}

/** Shows each parked arrival to `takes`, and keeps those that it does not take. */
export function sift_parked(takes: (arrival: number) => boolean): void {
  for (const line of parked.values()) {
    for (let left = line.length; left > 0; left--) {
      const arrival = line.shift();
      if (!takes(arrival)) line.push(arrival);
    }
  }
}

export function clear_routes(): void {
  sift_parked((arrival) => {
    free_op(arrival);
    return true;
  });
  parked.clear();
  unready.length = 0;
  engines.clear();
  rcomps.clear();
}
