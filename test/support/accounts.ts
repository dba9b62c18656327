// Checks that a thread with nothing pending has got everything back.
import assert from "node:assert/strict";
import { WINDOW } from "../../src/core/base/wire.ts";
import { words } from "../../src/core/heap/heap.ts";
import { Entry, Link, Peer, PeerState } from "../../src/core/heap/layout.ts";
import { firsts } from "../../src/core/heap/table.ts";
import { GRANT_AT } from "../../src/core/receive/credit.ts";
import { with_lock } from "../../src/core/send/device_lock.ts";
import { live_requests } from "../../src/core/state/request.ts";
import { peers_of } from "../../src/core/transport/connection.ts";
import * as lci from "../../src/index.ts";

function outstanding(device) {
  const port = device._port;
  const is_transient = (record) =>
    [Entry.reply_id, Entry.cancel_token, Entry.out_of_order].includes(words[record + Link.key0]);
  const lacks_credit = (peer) =>
    words[peer + Peer.state] === PeerState.connected &&
    words[peer + Peer.credit] <= WINDOW - GRANT_AT;
  return {
    packets: port.pool._in_use(),
    requests: live_requests().length,
    // Another rank may have begun the next barrier.
    held_kib: lci.get_stats_x().device(device)().unexpected_bytes >> 10,
    records: with_lock(port, () => firsts(port.table).filter(is_transient).length),
    peers_short_of_credit: with_lock(port, () => peers_of(port).filter(lacks_credit).length),
  };
}

/** Replies and credit may still be on their way, so it progresses for a while. */
export function assert_balanced(device = lci.get_default_device()) {
  try {
    lci
      .progress_until_x(() => Object.values(outstanding(device)).every((count) => count === 0))
      .timeout(10_000)();
  } catch (error) {
    assert.fail(`${JSON.stringify(outstanding(device))} ${lci.dump_state()}: ${error}`);
  }
}
