// Messages between two threads of a rank, across finalisations.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import { pattern, pause, same } from "../../support/kit.ts";

const ROUNDS = Number(process.argv[2]);
let thread = 0;

function trade(round) {
  const [me, data] = [lci.get_rank_me(), Int32Array.of(round)];
  if (thread === 0) lci.post_send_x(me, data).remote_thread(1)();
  assert.equal(lci.post_recv_x(me, data).timeout(60_000)().buffer[0], round);
  if (thread === 1) lci.post_send_x(me, data).remote_thread(0)();
}

// In step, with one thread late to finalise.
for (let round = 0; round < ROUNDS; round++) {
  lci.g_runtime_init();
  thread = lci.get_thread_me();
  trade(round);
  if (round % 2 === thread) pause(round < 2 ? 300 : 3);
  lci.g_runtime_fina();
}

// Out of step: thread 1 stays while thread 0 goes and comes back.
lci.g_runtime_init();
if (thread === 0) {
  lci.g_runtime_fina();
  lci.g_runtime_init();
}
trade(ROUNDS);

// The last messages are for a thread that computes, and that writes to the sender before it reads.
if (thread === 1) {
  for (let index = 0; index < 5; index++)
    lci.post_send_x(0, pattern(8000, index)).remote_thread(0)();
} else {
  pause(700);
  lci.post_send_x(0, new Uint8Array(1), 0, lci.alloc_counter()).remote_thread(1)();
  for (let index = 0; index < 5; index++)
    same(lci.post_recv_x(0, null).timeout(60_000)().buffer, pattern(8000, index));
}
lci.g_runtime_fina();
console.log("finalised");
