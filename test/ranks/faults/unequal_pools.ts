// The owner of a shared device, whose packets are small, sends what another thread has queued.
import * as lci from "../../../src/index.ts";
import { pattern, pause, same } from "../../support/kit.ts";

const [COUNT, SIZE] = [40, 60_000];

lci.g_runtime_init();
const me = lci.get_rank_me();
if (lci.get_thread_me() === 0) {
  const pool = lci.alloc_packet_pool_x().packet_size(1024).npackets(8)();
  const device = lci.alloc_device_x().shared(true).packet_pool(pool)();
  await lci.send_value_x(me, lci.share(device)).remote_thread(1)();
  for (let tag = 0; tag < COUNT; tag++)
    same(lci.post_recv_x(me, null, tag).device(device)().buffer, pattern(SIZE, tag));
} else {
  const device = lci.attach(await lci.recv_value(me));
  const counter = lci.alloc_counter();
  for (let tag = 0; tag < COUNT; tag++)
    lci.post_send_x(me, pattern(SIZE, tag), tag, counter).device(device).allow_retry(false)();
  pause(500);
}
lci.g_runtime_fina();
console.log("finalised");
