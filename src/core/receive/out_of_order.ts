// Networks may let a message overtake others. It then waits for them in the port's table.

import { Event, Header } from "../base/abi.ts";
import { blank_record, set_wide, wide, words } from "../heap/heap.ts";
import type { PeerRef } from "../heap/layout.ts";
import { Entry, Peer } from "../heap/layout.ts";
import { allocate_payload } from "../heap/op.ts";
import { find, insert, set_key } from "../heap/table.ts";
import type { Port } from "../state/port.ts";
import { report_broken } from "../transport/broken.ts";

/** Where such a message's record keeps its event. */
export const KEPT_EVENT = 16;

/** More than credit and the transport let a sound peer have on the way. */
const MAX_OUT_OF_ORDER = 8192;

export function keep_out_of_order(
  port: Port,
  peer: PeerRef,
  event: number,
  sequence: number,
): void {
  if (words[peer + Peer.out_of_order] >= MAX_OUT_OF_ORDER) report_broken(port, peer);
  if (
    words[peer + Peer.out_of_order] >= MAX_OUT_OF_ORDER ||
    find(port.table, Entry.out_of_order, peer, sequence, 0) !== 0
  )
    return;
  const early = blank_record();
  words.copyWithin(early + KEPT_EVENT, event, event + Event.words);
  const size = words[event + Header.size];
  set_wide(
    early + KEPT_EVENT + Event.payload,
    allocate_payload(size > 0 ? wide(event + Event.payload) : 0, size),
  );
  set_key(early, Entry.out_of_order, peer, sequence, 0);
  insert(port.table, early);
  words[peer + Peer.out_of_order]++;
}
