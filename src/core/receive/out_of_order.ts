// Networks may let a message overtake others. It then waits for them in the port's table.

import { Event, Header } from "../base/abi.ts";
import { blank_record, set_wide, wide, words } from "../heap/heap.ts";
import { Entry, Peer } from "../heap/layout.ts";
import { stash } from "../heap/op.ts";
import { find, insert, set_key } from "../heap/table.ts";
import type { Port } from "../state/port.ts";
import { report_broken } from "../transport/broken.ts";

/** Where an early message's record keeps its event. */
export const EARLY_EVENT = 16;

/** More than credit and the transport let a sound peer have on the way. */
const MAX_EARLY = 8192;

export function keep_early(port: Port, peer: number, event: number, sequence: number): void {
  if (words[peer + Peer.early] >= MAX_EARLY) report_broken(port, peer);
  if (
    words[peer + Peer.early] >= MAX_EARLY ||
    find(port.table, Entry.early, peer, sequence, 0) !== 0
  )
    return;
  const early = blank_record();
  words.copyWithin(early + EARLY_EVENT, event, event + Event.words);
  const size = words[event + Header.size];
  set_wide(
    early + EARLY_EVENT + Event.payload,
    stash(size > 0 ? wide(event + Event.payload) : 0, size),
  );
  set_key(early, Entry.early, peer, sequence, 0);
  insert(port.table, early);
  words[peer + Peer.early]++;
}
