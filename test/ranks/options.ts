// Options that the other programs leave at their defaults. The rank sends to itself.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { each_case, pattern, refuses, same, until } from "../support/kit.ts";

lci.g_runtime_init_x().device_name("lo")();
await each_case({
  "a counter can be set, and a receive can refuse to be posted"() {
    const done = lci.alloc_cq();
    const counter = lci.alloc_counter();
    lci.counter_set(counter, 41);
    lci.post_send_x(0, pattern(8, 0), 1, counter).allow_done(false)();
    until(() => lci.counter_get(counter) === 42);
    assert.ok(lci.post_recv_x(0, new Uint8Array(8), 1, done).allow_posted(false)().is_done());
    assert.ok(lci.cq_pop(done).is_retry());
  },

  "tight queues"() {
    const done = lci.alloc_cq();
    const device = lci.alloc_device_x().net_max_sends(2).net_max_recvs(2).max_inject_size(16)();
    const sizes = Array.from({ length: 200 }, (_, index) => [16, 17, 5000, 70_000][index % 4]);
    for (const [index, size] of sizes.entries()) {
      const send = lci.post_send_x(0, pattern(size, index), 2, done).device(device);
      send.allow_retry(false).allow_done(false)();
    }
    for (const [index, size] of sizes.entries())
      same(lci.post_recv_x(0, null, 2).device(device)().buffer, pattern(size, index));
    for (const _ of sizes) assert.ok(!until(() => lci.cq_pop(done)).is_error());
    refuses(
      "LCI_INVALID_ARGUMENT",
      lci.post_send_x(0, pattern(17, 0)).device(device).protocol("inject"),
    );
  },

  "a runtime without default resources"() {
    lci.g_runtime_fina();
    lci.g_runtime_init_x().alloc_default_packet_pool(false).alloc_default_matching_engine(false)();
    assert.throws(() => lci.post_recv(0, null), /matching engine/);
    assert.throws(() => lci.get_upacket(), /packet pool/);
    const engine = lci.alloc_matching_engine();
    lci.post_send_x(0, pattern(8, 3)).matching_engine(engine)();
    same(lci.post_recv_x(0, null).matching_engine(engine)().buffer, pattern(8, 3));
    lci.g_runtime_fina();
    lci.g_runtime_init();
  },
});
lci.g_runtime_fina();
console.log("finalised");
