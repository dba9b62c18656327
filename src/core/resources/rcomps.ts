// The ids by which other threads and ranks name this thread's completion objects.

import { LciError } from "../../../ffi/errors.ts";
import { invalid } from "../base/param.ts";
import { LibraryIds } from "../base/wire.ts";
import { Entry } from "../heap/layout.ts";
import { job_state } from "../heap/thread.ts";
import { schedule_progress } from "../progress/event_loop.ts";
import { add_rcomp, rcomps, remove_route } from "../receive/registry.ts";
import type { Port } from "../state/port.ts";
import type { Comp } from "./comp.ts";

const ids = job_state(() => ({ next: 0 }));

const ids_of = new WeakMap<Comp, Set<number>>();

/** Ids are kept as the signed words that messages carry. */
export function register(
  comp: Comp,
  chosen: number | undefined,
  on_port: Port | undefined,
): number {
  while (chosen === undefined && rcomps.has(ids.next | 0)) ids.next++;
  const id = chosen ?? ids.next++;
  if (rcomps.has(id | 0) || !add_rcomp(id | 0, comp, on_port))
    throw invalid("register_rcomp", `the id ${id} is in use; choose another with .rcomp(id)`);
  ids_of.set(comp, (ids_of.get(comp) ?? new Set()).add(id | 0));
  // Messages that waited for it may have left calls of a handler.
  schedule_progress();
  return id;
}

export function reserve(count: number): number {
  let first = ids.next;
  for (let id = first; id < first + count && id < LibraryIds.first; id++)
    if (rcomps.has(id)) first = id + 1;
  if (first + count > LibraryIds.first) {
    const problem = `${count} ids from ${first} would reach the library's own, which begin at ${LibraryIds.first}`;
    throw new LciError("LCI_LIMIT", problem, { operation: "reserve_rcomps" });
  }
  ids.next = first + count;
  return first;
}

export function deregister(id: number): void {
  if (!rcomps.has(id | 0))
    throw invalid("deregister_rcomp", `the id ${id} is not registered in this thread`);
  ids_of.get(rcomps.get(id | 0) as Comp)?.delete(id | 0);
  remove_route(Entry.rcomp, id | 0);
}

export function drop_rcomps_of(comp: Comp): void {
  for (const id of ids_of.get(comp) ?? [])
    if (rcomps.get(id) === comp) remove_route(Entry.rcomp, id);
}
