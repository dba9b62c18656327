// lci run -n 2: how much the receiver's memory grows over 100 million messages, after 10 million.
import * as lci from "../../src/index.ts";

const [WINDOW, SETTLING, MEASURED] = [1000, 10_000, 100_000];

lci.g_runtime_init();
const [bytes, counter] = [new Uint8Array(8), lci.alloc_counter()];
const id = lci.register_rcomp(counter);
const is_sender = lci.get_rank_me() === 0;
const posts = is_sender
  ? [lci.post_send_x(1, bytes), lci.post_am_x(1, bytes, id)]
  : [lci.post_recv_x(0, bytes)];

function mebibytes_after(windows: number): number {
  for (let left = (windows * WINDOW) / 2; left > 0; left--) for (const post of posts) post();
  Bun.gc(true);
  return process.memoryUsage().rss / 2 ** 20;
}

const before = mebibytes_after(SETTLING);
const after = mebibytes_after(MEASURED);
if (!is_sender) console.log(JSON.stringify({ before, after }));
lci.g_runtime_fina();
