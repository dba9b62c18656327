// Ordering later posts after the puts, gets and atomics so far.

import { words } from "../heap/heap.ts";
import type { PeerRef } from "../heap/layout.ts";
import { Peer, Task } from "../heap/layout.ts";
import { wake_event_loop } from "../progress/event_loop.ts";
import { needs_fence, proceed } from "../send/backlog.ts";
import { with_lock } from "../send/device_lock.ts";
import type { Port } from "../state/port.ts";
import { peers_of } from "../transport/connection.ts";
import { control_op } from "../transport/op_lists.ts";

export function each_unsettled_peer(
  ports: readonly Port[],
  rank: number,
  visit: (port: Port, peer: PeerRef) => void,
): void {
  for (const port of ports) {
    with_lock(port, () => {
      for (const peer of peers_of(port))
        if (words[peer + Peer.rank] === rank && needs_fence(peer)) visit(port, peer);
    });
  }
  wake_event_loop();
}

export function fence_rank(ports: readonly Port[], rank: number): void {
  each_unsettled_peer(ports, rank, (port, peer) =>
    proceed(port, control_op(peer, 0, 0, 0), Task.fence),
  );
}
