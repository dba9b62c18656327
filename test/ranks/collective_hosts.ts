// Two hosts of three ranks each: counts the messages of collectives that cross between them.
import assert from "node:assert/strict";
import { native } from "../../ffi/base.ts";
import { Event, EventType, Header } from "../../src/core/base/abi.ts";
import { Kind, Word } from "../../src/core/base/wire.ts";
import { words } from "../../src/core/heap/heap.ts";
import * as lci from "../../src/index.ts";

lci.g_runtime_init();
const host = lci.get_host_team();
assert.deepEqual(host.ranks, lci.get_rank_me() < 3 ? [0, 1, 2] : [3, 4, 5]);

let crossings = 0;
const { endpoint_poll } = native;
native.endpoint_poll = (endpoint, events, capacity) => {
  const result = endpoint_poll(endpoint, events, capacity);
  for (let index = 0; result > 0 && index < (result & 0xff); index++) {
    const event = events + index * Event.words;
    const is_send =
      words[event + Event.type] === EventType.message &&
      (words[event + Header.word] & Word.kind) === Kind.send;
    if (is_send && !host.ranks.includes(words[event + Event.rank])) crossings++;
  }
  return result;
};

const [small, large] = [new Float64Array(1), new Float64Array(4000)];
const CALLS = [
  [lci.barrier_x(), 2],
  [lci.broadcast_x(small, 4), 2],
  [lci.allreduce_x(small, small), 2],
  // Two roll calls, and the data.
  [lci.broadcast_x(large, 4), 5],
  [lci.allreduce_x(large, large), 6],
];
for (const [call] of CALLS) call();
// Its own roll call is the last to cross, and has arrived on every rank that counts it.
lci.barrier();
const total = Int32Array.of(crossings);
await lci.allreduce_x(total, total).promise();
const expected = CALLS.reduce((sum, [, count]) => sum + count, 2);
// A leader may have counted the first message of that sum too.
assert.ok(
  total[0] >= expected && total[0] <= expected + 1,
  `${total[0]} messages crossed, and not ${expected}`,
);
lci.g_runtime_fina();
console.log("finalised");
