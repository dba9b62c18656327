// What builders, matching, queues, pools and polling cost, in nanoseconds.
import { Bench } from "tinybench";
import * as lci from "../../src/index.ts";

/** The clock is too slow to read for each call. */
const CALLS = 1000;

lci.g_runtime_init();
const bench = new Bench({ time: 200, warmupTime: 200 });
const [bytes, cq] = [new Uint8Array(8), lci.alloc_cq()];
const kept: unknown[] = [null];

function add(name: string, call: (index: number) => unknown): void {
  bench.add(`${name}, ns`, () => {
    for (let index = 0; index < CALLS; index++) kept[0] = call(index);
  });
}

const reused = lci.post_send_x(0, bytes);
add("two setters of a reused builder", (tag) => reused.tag(tag).comp(cq));
add("a fresh builder and two setters", (tag) => lci.post_send_x(0, bytes).tag(tag).comp(cq));

const status = lci.idiom.make_status({});
add("a signal and a pop", () => {
  lci.comp_signal(cq, status);
  return lci.cq_pop(cq);
});
add("taking and giving back a packet", () => lci.put_upacket(lci.get_upacket() as Uint8Array));

// Each message matches one of the pending receives, which is then posted again.
for (const pending of [1, 100_000]) {
  const engine = lci.alloc_matching_engine();
  const receive = lci.post_recv_x(0, bytes, 0, cq).matching_engine(engine);
  const send = lci.post_send_x(0, bytes).matching_engine(engine);
  const poll = lci.progress_x().device(lci.get_default_device());
  for (let tag = 0; tag < pending; tag++) receive.tag(tag)();
  let sent = 0;
  add(`a message, ${pending} receives pending`, () => {
    const tag = sent++ % pending;
    send.tag(tag)();
    while (lci.cq_pop(cq).is_retry()) poll();
    return receive.tag(tag)();
  });
}

const senders = Array.from({ length: 63 }, () => lci.alloc_device());
for (const peers of [1, 63]) {
  const device = lci.alloc_device();
  for (const sender of senders.slice(0, peers)) {
    lci.post_send_x(0, bytes).device(sender).remote_device(device.get_attr_uid())();
    lci.post_recv(0, bytes);
  }
  add(`progress, ${peers} idle peers`, lci.progress_x().device(device));
}

bench.runSync();
const figures = bench.tasks.map(({ name, result }) => [name, (result.latency.mean * 1e6) / CALLS]);
console.log(JSON.stringify(Object.fromEntries(figures)));
lci.g_runtime_fina();
