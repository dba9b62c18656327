// Builders reuse their statuses, and simple receives wait outside the table. Neither may show.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { detach, each_case, seeded, until } from "../support/kit.ts";

const ROOM = 8;
const random = seeded(1);

lci.g_runtime_init();
const done = lci.alloc_cq();
const inbox = new Uint8Array(ROOM);
const receives = [0, 1, 2, lci.ANY_TAG].map((tag) => ({
  tag,
  post: lci.post_recv_x(0, inbox, tag, done),
}));
const sends = [0, 1, 2].map((tag) => lci.post_send_x(0, new Uint8Array(ROOM + 1), tag).size(ROOM));
const waiting = [];

function expect_end({ context }, expected) {
  const { user_context, tag, size, error } = until(() => lci.cq_pop(done));
  assert.equal(user_context, context);
  assert.equal(error?.code, expected.code);
  if (error === undefined) assert.deepEqual([tag, size], [expected.tag, expected.size]);
}

await each_case({
  "kept receives end in matching order, with their own contexts"() {
    for (let step = 0; step < 20_000; step++) {
      const choice = random(20);
      if (waiting.length === 0 || (choice < 9 && waiting.length < 6)) {
        const receive = receives[random(choice === 0 ? 4 : 3)];
        if (random(8) === 0) receive.post = receive.post.clone();
        if (random(8) === 0) {
          receive.context = step;
          receive.post.user_context(step);
        }
        waiting.push({ ...receive, status: receive.post() });
      } else if (choice === 19) {
        const [receive] = waiting.splice(random(waiting.length), 1);
        assert.ok(lci.cancel(receive.status));
        expect_end(receive, { code: "LCI_CANCELLED" });
      } else {
        const wanted = waiting[choice < 17 ? 0 : random(waiting.length)].tag;
        const tag = wanted === lci.ANY_TAG ? random(3) : wanted;
        const size = random(4) === 0 ? random(ROOM + 2) : ROOM;
        const send = size === ROOM ? sends[tag] : sends[tag].clone().size(size);
        assert.equal(send().size, size);
        const first = waiting.findIndex((receive) => [tag, lci.ANY_TAG].includes(receive.tag));
        const [receive] = waiting.splice(first, 1);
        expect_end(receive, { tag, size, code: size > ROOM ? "LCI_TRUNCATED" : undefined });
        assert.ok(!lci.cancel(receive.status));
      }
    }
    for (const receive of waiting) lci.cancel(receive.status);
  },

  async "an empty array stays harmless once it is detached"() {
    const empty = new Uint8Array(0);
    lci.post_send(0, empty, 7);
    detach(empty);
    const sent = lci.post_send_x(0, empty, 7).protocol("rendezvous").timeout(60_000).promise();
    for (let round = 0; round < 2; round++) assert.equal(lci.post_recv(0, empty, 7).size, 0);
    await sent;
  },

  "a builder outlives its runtime, and the next one has another thread index"() {
    sends[0]();
    lci.g_runtime_fina();
    lci.g_runtime_init_x().thread(3)();
    for (let round = 0; round < 3; round++) assert.equal(sends[0]().thread, 3);
    lci.g_runtime_fina();
    lci.g_runtime_init();
  },
});
lci.g_runtime_fina();
console.log("finalised");
