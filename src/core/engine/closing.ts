// Empties and closes a port.
import { native } from "../../../ffi/base.ts";
import { give_record, wide, words } from "../heap/heap.ts";
import { Entry, Link, Peer, PortRecord, Region, Shared, State } from "../heap/layout.ts";
import { close_table, firsts } from "../heap/table.ts";
import { here } from "../here.ts";
import { Event } from "../transport/abi.ts";
import type { Port } from "../transport/port.ts";
import { EARLY_EVENT } from "./events.ts";
import { held_by } from "./holding.ts";
import { drain_inbox, inside } from "./lanes.ts";
import { kill, peers_of } from "./peers.ts";
import { live_requests } from "./request.ts";
import { advance_line } from "./signals.ts";
import { withdraw_receive } from "./withdraw.ts";

/** Whether everything posted on a port has ended, unmatched receives aside. */
export function is_drained(port: Port): boolean {
  const is_idle = (peer: number) =>
    (words[peer + Peer.backlog] | words[peer + Peer.replies] | words[peer + Peer.flights]) === 0;
  return inside(port, () => !port.has_pending() && peers_of(port).every(is_idle)) !== false;
}

function free_records(port: Port): void {
  for (const record of firsts(port.table)) {
    const entry = words[record + Link.key0];
    if (entry === Entry.early) native.unstash(wide(record + EARLY_EVENT + Event.payload));
    if (entry === Entry.region) words[record + Region.port] = 0;
    else if (entry !== Entry.peer && entry !== Entry.claim) give_record(record);
  }
  close_table(port.table);
  // A message that nobody has taken yet still points at its peer.
  for (const peer of peers_of(port)) {
    words[peer + Peer.port] = 0;
    if (held_by(peer) === 0) give_record(peer);
  }
}

export function close_port(port: Port, failure: number): void {
  for (const request of live_requests())
    if (request.port === port) withdraw_receive(request, failure);
  inside(port, () => {
    drain_inbox(port, true);
    for (const peer of peers_of(port)) {
      kill(port, peer, failure);
      advance_line(port, peer);
    }
    words[port.record + PortRecord.busy] = 0;
    Atomics.store(words, port.record + Shared.state, State.freed);
    for (const endpoint of port.endpoints.handles)
      if (endpoint !== 0) native.endpoint_close(endpoint);
    port.closed = true;
    free_records(port);
  });
  port.closed = true;
  here.job?.withdraw(port.uid);
  here.ports = here.ports.filter((other) => other !== port);
  native.thread_unguard(port.record);
  port.free_scratch();
}
