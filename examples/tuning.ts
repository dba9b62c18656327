// lci run -n 2 examples/tuning.ts: the steps of docs/learn/tuning.md.
import * as lci from "bun-lci";

lci.g_runtime_init();
const peer = 1 - lci.get_rank_me();
const data = new Float64Array(4);

lci.post_send(peer, data);

lci.post_send_x(peer, data).tag(7).size(16)();

const cq = lci.alloc_cq();
const send = lci.post_send_x(peer, data).tag(8).comp(cq);
let status = send();
while (status.is_retry()) {
  lci.progress();
  status = send();
}

send.allow_done(false).allow_retry(false)();
while (lci.cq_pop(cq).is_retry()) lci.progress();

await lci.post_send_x(peer, data).tag(9).promise();

const tags = Array.from({ length: 5 }, () => lci.post_recv(peer, null, lci.ANY_TAG).tag);
if (peer === 1) console.log(`tags ${tags.join(" ")}`);
lci.g_runtime_fina();
