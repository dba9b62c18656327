// Thread 1 sends to another index and finalises, while that thread computes. Run with -n 2 -t 2.
import * as lci from "../../../src/index.ts";
import { compute_until, pattern, same } from "../../support/kit.ts";

const COUNT = 25;

lci.g_runtime_init();
const peer = 1 - lci.get_rank_me();
const other = 1 - lci.get_thread_me();
const send = (index) => lci.post_send_x(peer, pattern(16_000, index)).remote_thread(other)();
send(0);
lci.post_recv(peer, null);
if (other === 0) {
  for (let index = 0; index < COUNT; index++) send(index);
} else {
  const end = performance.now() + 700;
  compute_until(() => performance.now() > end);
  for (let index = 0; index < COUNT; index++)
    same(lci.post_recv(peer, null).buffer, pattern(16_000, index));
}
lci.g_runtime_fina();
console.log("finalised");
