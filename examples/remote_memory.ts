// lci run -n 2 examples/remote_memory.ts: the steps of docs/learn/remote_memory.md.
import * as lci from "bun-lci";

lci.g_runtime_init();
const me = lci.get_rank_me();
const peer = 1 - me;

const memory = lci.alloc_memory(64);
const mr = lci.register_memory(memory);
const packed = await lci.allgather_value(lci.get_rmr(mr).pack());
const rmr = lci.unpack_rmr(packed[peer]);

const arrived = lci.alloc_sync();
const ARRIVED = lci.register_rcomp(arrived);
lci.post_put_x(peer, Uint8Array.of(1, 2, 3), rmr, 8).remote_comp(ARRIVED)();
lci.sync_wait(arrived);
const seen = memory.slice(8, 11);

const copy = new Uint8Array(3);
lci.post_get(peer, copy, rmr, 8);

lci.post_accumulate(peer, "add", BigInt64Array.of(40n), rmr, 0);
lci.fence(peer);
const old = lci.post_atomic(peer, "add", 2, rmr, 0).value;

lci.barrier();
lci.deregister_memory(mr);

if (me === 0) console.log(`saw ${seen}, got ${copy}, and added to ${old}`);
lci.g_runtime_fina();
