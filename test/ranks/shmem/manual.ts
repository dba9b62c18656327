import * as lci from "bun-lci";
import * as shmem from "bun-lci/shmem";

lci.g_runtime_init();
shmem.init();
const me = lci.get_rank_me();
const next = (me + 1) % lci.get_rank_n();
const data = shmem.alloc(Float64Array, 3);
const flag = shmem.alloc(Int32Array, 1);

shmem.put_signal(data, 0, next, Float64Array.of(me, 2, 3), flag, 0, 1);
shmem.wait_until(flag, 0, "==", 1);
console.log(`rank ${me} got ${data}`);
shmem.fina();
lci.g_runtime_fina();
