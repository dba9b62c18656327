// Between the posts and their ends, neither main thread enters the library.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { compute_until, pattern, refuses, same, trade_regions } from "../support/kit.ts";

const SIZE = 64 * 2 ** 20;

lci.g_runtime_init_x().shared(true)();
const me = lci.get_rank_me();
const peer = 1 - me;
refuses("LCI_INVALID_ARGUMENT", () => lci.start_progress_thread(lci.alloc_device()));
const helper = lci.start_progress_thread(lci.get_default_device());

const blank = () => new Uint8Array(new SharedArrayBuffer(SIZE));
const [window, source, inbox, fetched] = [blank(), pattern(SIZE, me), blank(), blank()];
const is_filled = (bytes) => Atomics.load(bytes, SIZE - 1) !== 0 && !bytes.includes(0);
const put_to = trade_regions(window, peer, peer).rmr;
const get_from = trade_regions(source, peer, peer).rmr;
const ended = lci.alloc_counter_x().shared(true)();
lci.barrier();

for (const post of [
  lci.post_recv_x(peer, inbox, 5, ended),
  lci.post_send_x(peer, source, 5, ended),
  lci.post_put_x(peer, source, put_to, 0, ended),
  lci.post_get_x(peer, fetched, get_from, 0, ended),
])
  post.allow_retry(false).allow_done(false)();
compute_until(() => [inbox, window, fetched].every(is_filled));
// Reading a counter makes no progress.
compute_until(() => lci.counter_get(ended) === 4);
for (const bytes of [inbox, window, fetched]) same(bytes, pattern(SIZE, peer));

lci.barrier();
// One rank stops its thread, and the other leaves that to finalisation.
if (me === 0) helper.stop();
lci.g_runtime_fina();
helper.stop();
assert.throws(() => lci.start_progress_thread(), { code: "LCI_FREED" });
console.log("finalised");
