// Threads join one graph different numbers of times, and always share its buffer.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import { join_graph_x, leave_graph_x } from "../../../src/path/index.ts";

lci.g_runtime_init();
const me = lci.get_thread_me();
const join = join_graph_x().timeout(20_000);
const leave = (member) => leave_graph_x(member).timeout(20_000)();
const tell = (to) => lci.post_send_x(0, new Uint8Array(0)).remote_thread(to)();
const hear = (from) => lci.post_recv_x(0, null).remote_thread(from)();

function meet() {
  const others = [0, 1, 2].filter((other) => other !== me);
  others.forEach(tell);
  others.forEach(hear);
}

function expect_shared(member, mark) {
  member.memory("board")[me] = mark;
  meet();
  assert.deepEqual([...member.memory("board").subarray(0, 3)], [mark, mark, mark]);
  meet();
}

// Thread 1 is late, so thread 0 gives up twice.
for (let left = me === 0 ? 2 : 0; left > 0; left--)
  assert.throws(join.clone().timeout(30), { code: "LCI_TIMEOUT" });
if (me === 0) tell(1);
if (me === 1) hear(0);
let member = join();
expect_shared(member, 1);

// All leave, which frees the buffer.
leave(member);
meet();
member = join();
assert.equal(member.memory("board")[me], 0);
expect_shared(member, 2);

// Only thread 2 joins again, and again.
for (let left = me === 2 ? 3 : 0; left > 0; left--) {
  leave(member);
  member = join();
}
expect_shared(member, 3);

// All join again, each at its own pace.
for (let mark = 4; mark < 20; mark++) {
  leave(member);
  member = join();
  expect_shared(member, mark);
}

// The buffer outlasts its holder's leaving for as long as thread 2 has it.
if (me === 2) {
  leave(member);
  member = join();
}
meet();
if (me === 2) {
  lci.progress_until(() => lci.is_finalising_x(0).remote_thread(0)());
  assert.equal(member.memory("board")[0], 19);
}
leave(member);
lci.g_runtime_fina();
console.log("finalised");
