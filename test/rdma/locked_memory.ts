// Two ranks that may lock 256 MiB, and have arrays that are larger, alone or together.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { pattern, run_cases, same } from "../support/kit.ts";

const MIB = 2 ** 20;
const SIZE = 100_000;

function pass(me, array) {
  if (me === 0) array.set(pattern(SIZE, 1));
  if (me === 0) lci.post_send_x(1, array).size(SIZE)();
  else same(lci.post_recv(0, null).buffer, pattern(SIZE, 1));
}

await run_cases({
  "a region beyond the limit is an error that names it"({ me }) {
    const too_large = new Uint8Array(256 * MIB);
    assert.throws(() => lci.register_memory(too_large), {
      code: "LCI_BACKEND",
      message: /ulimit -l/,
    });
    for (let round = 0; round < 3; round++) pass(me, too_large);
  },

  "kept registrations give way to a region"({ me }) {
    const kept = new Uint8Array(80 * MIB);
    for (let round = 0; round < 2; round++) pass(me, kept);
    if (me === 0) lci.deregister_memory(lci.register_memory(new Uint8Array(120 * MIB)));
    pass(me, kept);
  },
});
