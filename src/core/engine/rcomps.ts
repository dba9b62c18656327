// The ids by which other threads and ranks name this thread's completion objects.
import type { Comp } from "../completion/comp.ts";
import { Entry } from "../heap/layout.ts";
import { invalid } from "../idiom/param.ts";
import type { Port } from "../transport/port.ts";
import { add_rcomp, rcomps, remove_route, route_on } from "./routes.ts";

let next_id = 0;

/** Ids are kept as the signed words that messages carry. */
export function register(
  comp: Comp,
  chosen: number | undefined,
  on_port: Port | undefined,
): number {
  while (chosen === undefined && rcomps.has(next_id | 0)) next_id++;
  const id = chosen ?? next_id++;
  const taken = () => invalid("register_rcomp", `the id ${id} is in use; choose another`);
  if (rcomps.has(id | 0)) throw taken();
  add_rcomp(id | 0, comp);
  if (on_port?.shared && !on_port.owned && !route_on(on_port, Entry.rcomp, id | 0, comp._record)) {
    remove_route(Entry.rcomp, id | 0);
    throw taken();
  }
  return id;
}

export function deregister(id: number): void {
  if (!rcomps.has(id | 0))
    throw invalid("deregister_rcomp", `the id ${id} is not registered in this thread`);
  remove_route(Entry.rcomp, id | 0);
}

export function drop_rcomps_of(comp: Comp): void {
  for (const [id, registered] of rcomps) if (registered === comp) remove_route(Entry.rcomp, id);
}

export function restart_rcomp_ids(): void {
  next_id = 0;
}
