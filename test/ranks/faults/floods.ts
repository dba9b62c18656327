// Rank 1 floods rank 0, while rank 2 talks to it. Argument: how many messages.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import { each_case, pattern, same, until } from "../../support/kit.ts";

const COUNT = Number(process.argv[2]);
const LIMIT = 4 * 2 ** 20;
/** What the manual promises for each flooding peer. */
const OVERHEAD = 2 ** 20;
const [FLOOD, CHAT] = [1, 2];

lci.set_g_default_attr({ max_unexpected_bytes: LIMIT, npackets: 16 });
lci.g_runtime_init();
const me = lci.get_rank_me();
const number = new Int32Array(2);
const sent = lci.alloc_counter();

function flood(post) {
  const refusals = () => lci.get_stats().retry.no_credit;
  const before = refusals();
  for (number[0] = 0; number[0] < COUNT; ) {
    const status = until(post);
    if (status.is_posted()) lci.wait_drained();
    number[0]++;
  }
  assert.ok(refusals() > before, "the sender was never held back");
}

function chat(turns) {
  for (let turn = 0; turn < turns; turn++) {
    if (me === 0) lci.post_send(2, pattern(1000, turn), CHAT);
    same(lci.post_recv(2 - me, null, CHAT).buffer, pattern(1000, turn));
    if (me === 2) lci.post_send(0, pattern(1000, turn), CHAT);
  }
}

function endure(take) {
  const held = () => lci.get_stats().unexpected_bytes;
  lci.progress_until(() => held() > LIMIT);
  chat(1000);
  for (let index = 0; index < COUNT; index++) {
    if (index % 1000 === 0) assert.ok(held() <= LIMIT + OVERHEAD, `it holds ${held()} bytes`);
    if (index % 4 === 0) lci.progress();
    if (take() !== index) assert.fail(`message ${index} is out of order`);
  }
}

function flood_with(post, take) {
  if (me === 0) endure(take);
  else if (me === 1) flood(post);
  else chat(1000);
}

await each_case({
  "a flood of sends"() {
    flood_with(
      lci.post_send_x(0, number, FLOOD, sent),
      () => lci.post_recv(1, number, FLOOD).buffer[0],
    );
  },

  "a flood of active messages"() {
    const cq = lci.alloc_cq();
    flood_with(lci.post_am_x(0, number, lci.register_rcomp(cq), sent), () =>
      Buffer.prototype.readInt32LE.call(until(() => lci.cq_pop(cq)).buffer),
    );
  },

  "what a synchronizer gathers is not held back, even behind a stray byte"() {
    const gathering = lci.alloc_sync_x().threshold(3).shared(true)();
    const gathered = lci.register_rcomp(gathering);
    if (me === 1) {
      lci.post_send(0, new Uint8Array(1), 99);
      for (let count = 0; count < 3; count++) lci.post_am(0, new Uint8Array(2 * LIMIT), gathered);
    } else if (me === 0) {
      assert.equal(lci.sync_wait(gathering).length, 3);
      lci.post_recv(1, null, 99);
    }
  },

  "two ranks flood each other with messages that need packets, and whose handlers reply"() {
    const MUTUAL = COUNT / 100;
    const payload = pattern(4000, 1);
    const replies = lci.alloc_counter();
    const answered = lci.register_rcomp(replies);
    let asked = 0;
    const ask = lci.register_rcomp(
      lci.alloc_handler_x(({ rank, buffer }) => {
        same(buffer, payload);
        const reply = lci.post_am_x(rank, payload, answered);
        (++asked % 2 === 0 ? reply : reply.comp(sent).allow_retry(false))();
      })(),
    );
    if (me < 2) {
      for (let index = 0; index < MUTUAL; index++) until(lci.post_am_x(1 - me, payload, ask, sent));
      lci.progress_until(() => lci.counter_get(replies) === MUTUAL && asked === MUTUAL);
    }
  },
});
lci.g_runtime_fina();
console.log("finalised");
