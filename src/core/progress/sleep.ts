// What a thread does before it sleeps, whether in a blocking call or in its event loop.

import { native } from "../../../ffi/base.ts";
import { clock_ms } from "../../bootstrap/clock.ts";
import { Result } from "../base/abi.ts";
import { next_deadline } from "../base/deadlines.ts";
import { words } from "../heap/heap.ts";
import { PortRecord, ThreadRecord } from "../heap/layout.ts";
import { watch } from "../heap/lock.ts";
import { here } from "../heap/thread.ts";
import { directory } from "../membership/directory.ts";
import { has_pending_failures } from "../membership/peer_failure.ts";
import { try_lock_port, unlock_port } from "../send/device_lock.ts";
import { thread_ports } from "../state/ports.ts";
import { progress_round, run_periodic } from "./progress.ts";

// Every sleep is bounded, since wake-ups can be lost, and the bound grows with the idle time. It
// stays short while the thread waits for something that cannot wake it, such as room in a ring.
const BOUND_MS = { least: 1, most: 50 };
const BLIND_BOUND_MS = { least: 0.1, most: 5 };
const SHARE_OF_IDLE_TIME = 1 / 8;
/** With no descriptor to sleep on, every wait is blind. A long one looks less often, to cost little. */
const SHARE_WITHOUT_DESCRIPTOR = 1 / 16;

/** The shared completion objects that this thread waits on. */
export const watched_records = new Set<number>();

let awaits_the_unannounced = false;

/** For a wait's poll, if no event may announce what it looks for. It keeps the next sleep short. */
export function sleep_lightly(): void {
  awaits_the_unannounced = true;
}

export const awaits_unannounced = (): boolean => awaits_the_unannounced;

export interface Sleep {
  fds: Int32Array;
  bound_ms: number;
}

export function wake_up(): void {
  Atomics.store(words, here.record + ThreadRecord.sleeping, 0);
}

/** Null if there is something to do after all. `is_due` looks at what the caller waits for. */
export function prepare_sleep(idle_ms: number, is_due: () => boolean): Sleep | null {
  native.thread_hush();
  awaits_the_unannounced = false;
  // Other threads change things and then look at these flags, so set them and then look.
  Atomics.store(words, here.record + ThreadRecord.sleeping, 1);
  for (const record of watched_records) watch(record);
  for (const port of thread_ports.all) if (port.shared) watch(port.record);
  if (run_periodic() || progress_round() || is_due() || here.job === undefined) return null;

  const fds = [here.job.fd];
  let lacks_descriptor = false;
  let is_blind =
    awaits_the_unannounced || has_pending_failures() || (here.job.fd < 0 && directory.awaited > 0);
  for (const port of thread_ports.all) {
    // Another thread may take the wake-up of a shared port, and then go away.
    is_blind ||= port.shared || words[port.record + PortRecord.busy] !== 0;
    if (!try_lock_port(port)) continue;
    const endpoints = port.endpoints.handles.filter((endpoint) => endpoint !== 0);
    const is_armed = endpoints.every((endpoint) => native.endpoint_arm(endpoint) === Result.ok);
    const own_fds = endpoints.map((endpoint) => native.endpoint_fd(endpoint));
    is_blind ||= port.has_pending();
    lacks_descriptor ||= own_fds.includes(-1);
    unlock_port(port);
    if (!is_armed) return null;
    fds.push(...own_fds);
  }
  const { least, most } = is_blind || lacks_descriptor ? BLIND_BOUND_MS : BOUND_MS;
  const stretched = is_blind ? 0 : Math.min(idle_ms * SHARE_WITHOUT_DESCRIPTOR, BOUND_MS.most);
  const bound = Math.min(Math.max(idle_ms * SHARE_OF_IDLE_TIME, least), Math.max(most, stretched));
  return {
    fds: Int32Array.from(fds),
    bound_ms: Math.max(Math.min(bound, next_deadline() - clock_ms()), 0),
  };
}
