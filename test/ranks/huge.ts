// A size that does not fit a signed 32-bit length.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";

lci.g_runtime_init();
const bytes = new Uint8Array(2 ** 31 + 1);
const marks = [0, 2 ** 30 + 5, 2 ** 31 - 1, 2 ** 31];
if (lci.get_rank_me() === 0) {
  for (const [index, at] of marks.entries()) bytes[at] = index + 1;
  lci.post_send(1, bytes);
} else {
  assert.equal(lci.post_recv(0, bytes).size, bytes.length);
  assert.deepEqual(
    marks.map((at) => bytes[at]),
    [1, 2, 3, 4],
  );
}
lci.g_runtime_fina();
console.log("finalised");
