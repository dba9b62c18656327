// lci run -n 2 examples/completion.ts: the steps of docs/learn/active_messages.md.
import * as lci from "bun-lci";

lci.g_runtime_init();
const me = lci.get_rank_me();

const answers = lci.alloc_cq();
const ANSWERS = lci.register_rcomp(answers);
const square = lci.alloc_handler(({ rank, buffer }) => {
  const [number] = buffer as Uint8Array;
  lci.post_am(rank, Uint8Array.of(number * number), ANSWERS);
});
const SQUARE = lci.register_rcomp(square);

if (me === 0) {
  for (const number of [3, 4]) lci.post_am(1, Uint8Array.of(number), SQUARE);
  for (let left = 2; left > 0; ) {
    const status = lci.cq_pop(answers);
    if (status.is_retry()) lci.progress();
    else console.log(`${--left} left after ${status.buffer}`);
  }
}

const both = lci.alloc_sync_x().threshold(2)();
const [outbox, inbox] = [Uint8Array.of(me), new Uint8Array(1)];
for (const post of [lci.post_recv_x(1 - me, inbox), lci.post_send_x(1 - me, outbox)])
  post.comp(both).allow_done(false).allow_retry(false)();
for (const status of lci.sync_wait(both)) if (status.is_error()) throw status.error;

if (me === 0) console.log(`traded ${outbox} for ${inbox}`);
lci.g_runtime_fina();
