// The ping-pong, in a program whose JIT has seen every backend, completion kind and type of buffer.
import pingpong from "../../src/bench/programs/pingpong.ts";
import * as lci from "../../src/index.ts";

const ROUNDS = 5000;

lci.g_runtime_init();
const peer = 1 - lci.get_rank_me();
const [cq, sync, counter] = [lci.alloc_cq(), lci.alloc_sync(), lci.alloc_counter()];
let handled = 0;
const endings: [lci.Comp, () => boolean][] = [
  [cq, () => lci.cq_pop(cq).is_done()],
  [sync, () => lci.sync_test(sync) !== null],
  [counter, () => lci.counter_get(counter) > 0 && lci.counter_set(counter, 0) !== null],
  [lci.alloc_handler(() => void handled++), () => handled > 0 && handled-- > 0],
];
const buffers = [
  new Uint8Array(8),
  new Float64Array(100),
  Buffer.alloc(3000),
  new DataView(new ArrayBuffer(8)),
  new Int32Array(10_000),
];
const tags = [0, 2 ** 40, 2n ** 63n];

for (const backend of ["shm", "ucx", "ofi:shm"] as const) {
  using device = lci.alloc_device_x().backend(backend)();
  for (let round = 0; round < ROUNDS; round++) {
    const [comp, has_ended] = endings[round % endings.length];
    const [buffer, tag] = [buffers[round % buffers.length], tags[round % tags.length]];
    lci.post_recv_x(peer, buffer, tag, comp).device(device).allow_done(false)();
    await lci.post_send_x(peer, buffer, tag).device(device).promise();
    lci.progress_until(has_ended);
  }
  lci.barrier();
}

const flags = { api: "send", wait: "poll" };
for await (const row of pingpong.run({ sizes: [8], iterations: 100_000, flags }))
  if (peer === 1) console.log(JSON.stringify(row));
lci.g_runtime_fina();
