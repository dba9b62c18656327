// Where two features meet: buffers after their operations, stale regions, and accounts. Two ranks.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import { assert_balanced } from "../../support/accounts.ts";
import {
  pattern,
  pause,
  refuses,
  rejects,
  run_cases,
  same,
  trade_regions,
  until,
} from "../../support/kit.ts";

const MIB = 2 ** 20;
const BYTE = new Uint8Array(1);

function outcome_of(call) {
  try {
    call();
    return "done";
  } catch (error) {
    return error.code ?? error.message;
  }
}

await run_cases({
  "a send that a handler's exception ends still delivers its own bytes"({ me }) {
    using handler = lci.alloc_handler(() => assert.fail("from the handler"));
    const id = lci.register_rcomp(handler);
    const data = pattern(MIB, me);
    if (me === 0) {
      assert.throws(() => lci.post_send(1, data), /from the handler/);
      data.fill(0xdd);
      lci.post_send(1, BYTE, 1);
      lci.post_recv(1, BYTE, 2);
    } else {
      lci.progress_until(() => lci.probe(0, 0).is_done());
      lci.post_am(0, BYTE, id);
      lci.post_recv(0, BYTE, 1);
      same(lci.post_recv(0, data).buffer, pattern(MIB, 0));
      lci.post_send(0, BYTE, 2);
    }
  },

  "a send that free_device cancels never arrives with later bytes"({ me }) {
    const device = lci.alloc_device();
    lci.barrier_x().device(device)();
    const data = pattern(MIB, me);
    if (me === 0) {
      using queue = lci.alloc_cq();
      lci.post_send_x(1, data, 0, queue).device(device).allow_retry(false)();
      const began = performance.now();
      lci.free_device(device);
      assert.ok(performance.now() - began < 10_000);
      assert.equal(lci.cq_pop(queue).error.code, "LCI_CANCELLED");
      data.fill(0xdd);
      return;
    }
    lci.progress_until(() => lci.probe(0, 0).is_done());
    pause(1400);
    const outcome = outcome_of(lci.post_recv_x(0, data).device(device));
    if (outcome === "done") same(data, pattern(MIB, 0));
    else assert.equal(outcome, "LCI_PEER_FAILED");
    lci.free_device(device);
  },

  "sends that succeeded outlive their freed device"({ me }) {
    const device = lci.alloc_device();
    lci.barrier_x().device(device)();
    const count = Int32Array.of(0);
    if (me === 0) {
      using counter = lci.alloc_counter();
      const send = lci.post_send_x(1, pattern(200, 1), 0, counter).device(device);
      while (count[0] < 1000 && send().is_done()) count[0]++;
      lci.free_device(device);
      lci.post_send(1, count, 1);
      return;
    }
    pause(1300);
    lci.post_recv(0, count, 1);
    assert.ok(count[0] > 0);
    while (count[0]-- > 0) same(lci.post_recv_x(0, null).timeout(20_000)().buffer, pattern(200, 1));
    lci.free_device(device);
  },

  "so do those of a shared device, behind a send that nobody receives"({ me }) {
    const device = lci.alloc_device_x().shared(true)();
    const id = lci.register_rcomp(lci.alloc_counter());
    lci.barrier_x().device(device)();
    const count = Int32Array.of(0);
    if (me === 0) {
      using queue = lci.alloc_cq();
      lci.post_send_x(1, pattern(MIB, 0), 2, queue).device(device).allow_retry(false)();
      const send = lci.post_send_x(1, pattern(8000, 1), 0, queue).device(device);
      while (count[0] < 1000 && send().is_done()) count[0]++;
      lci.free_device(device);
      assert.equal(lci.cq_pop(queue).error.code, "LCI_CANCELLED");
      lci.post_send(1, count, 1);
      return;
    }
    pause(1300);
    // A socket that was closed answers this with a reset, which loses what is unread.
    outcome_of(lci.post_am_x(0, BYTE, id).device(device));
    lci.post_recv(0, count, 1);
    assert.ok(count[0] > 0);
    while (count[0]-- > 0)
      same(lci.post_recv_x(0, null).timeout(20_000)().buffer, pattern(8000, 1));
    outcome_of(lci.post_recv_x(0, null, 2));
    lci.free_device(device);
  },

  async "many awaited shared queues each get their status"() {
    const queues = Array.from({ length: 6000 }, () => lci.alloc_cq_x().shared(true)());
    const popped = queues.map((queue) => lci.cq_pop_x(queue).promise());
    const signal = (tag) => lci.comp_signal(queues[tag], lci.idiom.make_status({ tag }));
    // One at a time, and then more at once than the log of signals holds.
    for (let tag = 0; tag < 1000; tag++) {
      signal(tag);
      assert.equal((await popped[tag]).tag, tag);
    }
    for (let tag = 1000; tag < queues.length; tag++) signal(tag);
    assert.deepEqual(
      (await Promise.all(popped)).map(({ tag }) => tag),
      [...queues.keys()],
    );
    for (const queue of queues) lci.free_cq(queue);
  },

  "a stale region refuses every access, and its rank stays reachable"({ next, prev }) {
    for (const is_allocated of [false, true]) {
      const memory = is_allocated ? lci.alloc_memory(200_000) : new Uint8Array(200_000);
      const { mr, rmr } = trade_regions(memory, prev, next);
      lci.post_get(next, new Uint8Array(8), rmr);
      lci.barrier();
      lci.deregister_memory(mr);
      memory.fill(7);
      lci.barrier();
      for (const size of [8, 3000, 200_000]) {
        refuses(
          "LCI_OUT_OF_BOUNDS",
          () => lci.post_put(next, pattern(size, 1), rmr) && lci.flush(next),
        );
        refuses("LCI_OUT_OF_BOUNDS", () => lci.post_get(next, new Uint8Array(size), rmr));
      }
      refuses("LCI_OUT_OF_BOUNDS", () => lci.post_atomic(next, "add", 1, rmr));
      assert.equal(lci.map_rmr(rmr), null);
      lci.barrier();
      same(memory, new Uint8Array(200_000).fill(7));
      if (is_allocated) lci.free_memory(memory);
    }
  },

  async "cancelled sends give back their memory and credit"({ me }) {
    const data = pattern(60_000, 1);
    const offer = () => lci.post_send_x(1, data, 7).synchronous(true).timeout(30).promise();
    for (let round = 0; me === 0 && round < 3; round++)
      await Promise.all(Array.from({ length: 8 }, () => rejects("LCI_TIMEOUT", offer())));
    lci.barrier();
    assert_balanced();
  },

  "a late cancellation leaves the next send alone"({ me }) {
    if (me === 1) {
      lci.post_recv(0, BYTE, 1);
      pause(300);
      const count = lci.post_recv(0, new Int32Array(1), 4).buffer[0];
      for (let left = count; left > 0; left--) lci.post_recv(0, BYTE, 2);
      lci.post_recv(0, BYTE, 3);
      return;
    }
    using queue = lci.alloc_cq();
    using counter = lci.alloc_counter();
    const abort = new AbortController();
    lci
      .post_send_x(1, BYTE, 1, queue)
      .synchronous(true)
      .signal(abort.signal)
      .comp_semantic("sent")
      .allow_retry(false)();
    pause(100);
    const count = Int32Array.of(0);
    while (count[0] < 1500 && lci.post_send(1, BYTE, 2, counter).is_done()) count[0]++;
    abort.abort();
    lci.progress_until(() => lci.cq_pop(queue).is_done());
    lci.post_send_x(1, BYTE, 3, queue).synchronous(true).timeout(60_000).allow_retry(false)();
    lci.post_send(1, count, 4);
    assert.ifError(until(() => lci.cq_pop(queue)).error);
  },

  "signalled puts stop when the target takes none"({ me, next, prev }) {
    using queue = lci.alloc_cq();
    using counter = lci.alloc_counter();
    const id = lci.register_rcomp(queue);
    const memory = lci.alloc_memory(64);
    const { mr, rmr } = trade_regions(memory, prev, next);
    const accepted = Int32Array.of(0);
    if (me === 0) {
      const put = lci.post_put_x(1, BYTE, rmr, 0, counter).remote_comp(id);
      while (accepted[0] < 100_000 && !put().is_retry()) accepted[0]++;
      assert.ok(accepted[0] < 100_000);
    } else pause(300);
    lci.broadcast(accepted, 0);
    while (me === 1 && accepted[0]-- > 0) until(() => lci.cq_pop(queue));
    lci.barrier();
    lci.deregister_memory(mr);
    lci.free_memory(memory);
  },

  async "every way out of a post gives back its packet"({ me }) {
    const signal = AbortSignal.abort();
    using queue = lci.alloc_cq();
    refuses("LCI_CANCELLED", lci.post_send_x(me, lci.get_upacket()).signal(signal));
    await rejects("LCI_CANCELLED", lci.post_send_x(me, lci.get_upacket()).signal(signal).promise());
    lci.post_send_x(me, lci.get_upacket(), 0, queue).signal(signal)();
    const packet = lci.get_upacket();
    packet.set(pattern(5000, 2), 16);
    lci.post_send_x(me, packet).offset(16).size(5000)();
    same(lci.post_recv(me, null).buffer, pattern(5000, 2));
    using mr = lci.register_memory(new Uint8Array(100));
    lci.post_put_x(me, lci.get_upacket(), lci.get_rmr(mr)).size(100).timeout(20_000)();
    lci.flush(me);
    assert_balanced();
  },

  "an async handler's exception comes out of the call that waits"({ me }) {
    using handler = lci.alloc_handler(async () => assert.fail("from the handler"));
    using counter = lci.alloc_counter();
    lci.post_am_x(me, BYTE, lci.register_rcomp(handler), counter).allow_retry(false)();
    assert.throws(lci.post_recv_x(me, BYTE, 9).timeout(20_000), /from the handler/);
  },

  "the error of a blocking call has the caller's frame"({ me }) {
    if (me === 0) pause(50);
    const has_frame = (error) => /guarantees\.ts/.test(error.stack);
    if (me === 0) lci.post_send(1, new Uint8Array(9));
    else assert.throws(() => void lci.post_recv(0, new Uint8Array(8)), has_frame);
    assert.throws(
      () => void lci.allreduce(new Int32Array(1 + me), new Int32Array(1 + me)),
      has_frame,
    );
  },

  async "awaited probes each find their own message"({ me }) {
    const tags = Array.from({ length: 200 }, (_, tag) => 100 + tag);
    const probes = tags.map((tag) => lci.probe_x(tag % 2 ? me : lci.ANY_SOURCE, tag).promise());
    for (const tag of tags.toReversed()) await lci.post_send_x(me, BYTE, tag).promise();
    assert.deepEqual(
      (await Promise.all(probes)).map(({ tag }) => tag),
      tags,
    );
    for (const tag of tags) assert.equal(lci.post_recv(lci.ANY_SOURCE, BYTE, tag).tag, tag);
  },

  "keys that are strings match while old ones are forgotten"({ me }) {
    using engine = lci.alloc_matching_engine_x().key_fn((_, tag) => `key ${tag}`)();
    const custom = (builder) => builder.matching_engine(engine).matching_policy("custom");
    custom(lci.post_send_x(me, BYTE, 0))();
    for (let tag = 1; tag < 3000; tag++) {
      custom(lci.post_send_x(me, BYTE, tag))();
      assert.equal(custom(lci.post_recv_x(me, BYTE, tag))().tag, tag);
    }
    assert.ok(engine._matcher.string_keys.size <= 2048);
    assert.equal(custom(lci.post_recv_x(me, BYTE, 0))().tag, 0);
  },
});
