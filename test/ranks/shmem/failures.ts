// Rank 2 dies while it holds a lock. The others must hear of it everywhere, and still reach each other.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as shmem from "../../../src/shmem/index.ts";
import { refuses, rejects } from "../../support/kit.ts";

const FAILED = "LCI_PEER_FAILED";

lci.g_runtime_init();
shmem.init(4096);
const me = lci.get_rank_me();
const [array, locks] = [shmem.alloc(Int32Array, 100), shmem.alloc(Int32Array, 3)];
if (me === 2) shmem.set_lock(locks, 0);
shmem.barrier_all();
if (me === 2) {
  shmem.wait_until(array, 0, "==", 2);
  process.kill(process.pid, "SIGKILL");
}

const waiting = rejects(FAILED, shmem.wait_until_x(array, 1, "==", 1).promise());
shmem.atomic_update(array, 0, 2, "add", 1);
if (me === 0) assert.throws(() => shmem.set_lock(locks, 0), { code: FAILED, rank: 2 });
// A loop of plain loads must notice too.
else
  refuses(FAILED, () => {
    for (;;) shmem.get_one(array, 1, 2);
  });
await waiting;
for (const call of [
  shmem.put_x(array, 0, 2, new Int32Array(100)),
  shmem.get_x(array, 0, 2, new Int32Array(1)),
  shmem.put_one_x(array, 0, 2, 1),
  shmem.atomic_x(array, 0, 2, "add", 1),
  shmem.put_signal_x(array, 1, 2, new Int32Array(1), array, 0),
  shmem.try_lock_x(locks, 2),
  shmem.set_lock_x(locks, 0),
  shmem.barrier_all_x(),
  shmem.alloc_x(Int32Array, 1),
  shmem.reduce_x(array, new Int32Array(100)),
]) {
  refuses(FAILED, call);
  await rejects(FAILED, call.promise());
}
const cq = lci.alloc_cq();
shmem.put(array, 0, 2, new Int32Array(1), cq);
assert.equal((await cq[Symbol.asyncIterator]().next()).value.error.code, FAILED);

// Clearing reports that put, and still frees the lock for the other survivor.
shmem.set_lock(locks, 1);
shmem.put_signal(array, 3, 1 - me, Int32Array.of(me + 10), array, 2);
refuses(FAILED, () => shmem.clear_lock(locks, 1));
shmem.quiet();
shmem.wait_until_x(array, 2, "==", 1).from(1 - me)();
assert.equal(array[3], 11 - me);
lci.g_runtime_fina();
console.log("passed");
