// lci run -n 2 examples/messages.ts: the steps of docs/learn/messages.md.
import * as lci from "bun-lci";

lci.g_runtime_init();
const me = lci.get_rank_me();
const peer = 1 - me;
const say = (text: string) => me === 1 && console.log(text);

if (me === 0) {
  lci.post_send(1, Int32Array.of(10), 1);
  lci.post_send(1, Int32Array.of(20), 2);
} else {
  const inbox = new Int32Array(1);
  lci.post_recv(0, inbox, 2);
  say(`tag 2 carried ${inbox[0]}`);
  const status = lci.post_recv(lci.ANY_SOURCE, null, lci.ANY_TAG);
  say(`then ${status.size} bytes with tag ${status.tag}, from rank ${status.rank}`);
}

const large = new Float64Array(100_000).fill(me);
lci.sendrecv(peer, large, peer, large);
say(`the large one holds ${large[0]}`);

const grid = Float64Array.of(1, 2, 3, 4, 5, 6);
const column = new Float64Array(2);
lci.post_send_x(peer, grid).offset(8).strided({ count: 2, size: 8, stride: 24 })();
lci.post_recv(peer, column);
say(`the middle column is ${column}`);

const engine = lci.alloc_matching_engine();
lci.post_send_x(peer, column, 0x105).matching_engine(engine)();
const masked = lci.post_recv_x(peer, null, 0x100).tag_mask(0xf00).matching_engine(engine)();
say(`the mask took tag ${masked.tag}`);

lci.g_runtime_fina();
