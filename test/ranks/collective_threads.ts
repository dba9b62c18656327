// Each thread index has collectives of its own; they end with finalisation, and start afresh.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { refuses } from "../support/kit.ts";

lci.g_runtime_init();
const [me, n, thread] = [lci.get_rank_me(), lci.get_rank_n(), lci.get_thread_me()];
for (let round = 0; round < 2000 / lci.get_thread_n(); round++) lci.barrier();
for (let round = 0; round <= thread; round++)
  assert.deepEqual(await lci.allgather_value(thread), Array(n).fill(thread));

const team = lci.get_default_team();
const lonely = me === 0 ? lci.barrier_x().promise() : undefined;
lci.g_runtime_fina();
if (lonely) await assert.rejects(lonely, { code: "LCI_CANCELLED", message: /^barrier.*finalised/ });
refuses("LCI_FREED", lci.barrier);

lci.g_runtime_init();
refuses("LCI_FREED", lci.barrier_x().team(team));
assert.equal(await lci.broadcast_value(me, n - 1), n - 1);
lci.g_runtime_fina();
console.log("finalised");
