// An RDMA adapter answers a stale key by closing the connection, with all that is on it. So before a
// put or get, its origin reads the key's guard (keys.ts), and only a live key reaches the adapter.
//
// Once the origin has known a key for YOUNG_MS, one such check holds for LEASE_MS from when it began.
// In return, deregistering a region of that age waits for longer than a lease after it has changed the
// guard. A put or get that is posted once deregistering has returned therefore has no lease, checks,
// and fails alone.

import { native } from "../../../ffi/base.ts";
import { clock_ms } from "../../bootstrap/clock.ts";
import { set_wide, wide, words } from "../heap/heap.ts";
import type { PeerRef } from "../heap/layout.ts";
import { Peer } from "../heap/layout.ts";
import type { Port } from "../state/port.ts";

/** Dozens of round trips, so that a stream of puts hardly notices its checks. */
const LEASE_MS = 0.1;
/** For a transfer that began at the end of its lease to arrive, and for clocks that differ in rate. */
const MARGIN_MS = 0.1;
/** Spares the wait to regions that serve one transfer. */
const YOUNG_MS = 5;
const MAX_LEASES = 1024;

export function has_lease(port: Port, guard: number): boolean {
  return clock_ms() < (port.key_leases.get(guard)?.ends ?? 0);
}

export function begin_key_check(peer: PeerRef): void {
  set_wide(peer + Peer.check_began, clock_ms());
}

/** `guard` is the value of a guard that was intact, or 0. */
export function end_key_check(port: Port, peer: PeerRef, guard: number): void {
  words[peer + Peer.checks_key] = 0;
  if (guard === 0) return;
  const [lease, began] = [port.key_leases.get(guard), wide(peer + Peer.check_began)];
  if (lease === undefined) {
    if (port.key_leases.size === MAX_LEASES) port.key_leases.clear();
    port.key_leases.set(guard, { known_since: began, ends: 0 });
  } else if (began - lease.known_since > YOUNG_MS) {
    lease.ends = began + LEASE_MS;
  }
}

/** Call between changing a region's guard and ending its registration. */
export function outlast_leases(port: Port, registered_at: number): void {
  const now = clock_ms();
  if (!port.has_remote_writes || now - registered_at < YOUNG_MS - MARGIN_MS) return;
  while (clock_ms() < now + LEASE_MS + MARGIN_MS) native.thread_yield();
}
