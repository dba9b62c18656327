// A rank that has returned from a collective makes no progress until all the others have too.
import assert from "node:assert/strict";
import { appendFileSync, readFileSync } from "node:fs";
import * as lci from "../../src/index.ts";

const tally = process.argv[2];
lci.g_runtime_init();
const n = lci.get_rank_n();
const nap = new Int32Array(new SharedArrayBuffer(4));
let expected = 0;

for (const length of [1, 1500, 100_000]) {
  const [one, all] = [new Float64Array(length), new Float64Array(length * n)];
  const calls = [
    lci.barrier_x(),
    lci.broadcast_x(one, 1),
    lci.allreduce_x(one, one),
    lci.gather_x(one, all),
    lci.alltoall_x(all, all),
  ];
  for (const call of calls) {
    call();
    appendFileSync(tally, ".");
    expected += n;
    const deadline = Date.now() + 30_000;
    while (readFileSync(tally).length < expected) {
      assert.ok(Date.now() < deadline, "a rank still needs this one");
      Atomics.wait(nap, 0, 0, 1);
    }
  }
}
lci.g_runtime_fina();
console.log("finalised");
