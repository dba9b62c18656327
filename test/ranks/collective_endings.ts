// Rank 2 of 5 goes, in the way that the argument names. The others must hear of it and go on.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";

const way = process.argv[2];
lci.g_runtime_init();
const [me, n] = [lci.get_rank_me(), lci.get_rank_n()];
const failure = { code: "LCI_PEER_FAILED", rank: 2 };
const die = () => process.kill(process.pid, "SIGKILL");
const data = new Float64Array(200_000);

async function sum_of(team) {
  return (await lci.allgather_value_x(me).team(team)()).reduce((a, b) => a + b);
}

/** Without finalising, once the others are through with what came before. */
function leave(rank, ranks) {
  lci.post_send(rank, new Uint8Array(0), 1);
  if (me !== rank) return;
  for (let heard = 0; heard < ranks; heard++) lci.post_recv(lci.ANY_SOURCE, null, 1);
  process.exit(0);
}

const unharmed = me === 2 ? null : lci.alloc_team([0, 1, 3, 4]);
if (way === "before") {
  if (me === 2) die();
  assert.throws(() => lci.broadcast(new Uint8Array(1), 0), failure);
} else if (way === "leaves") {
  lci.barrier();
  leave(2, n);
  // Rank 1 is the one that could tell rank 3, and it comes only after rank 3 has heard.
  if (me === 1) lci.post_recv(3, null);
  await assert.rejects(lci.gather_x(data.subarray(0, n), data.subarray(0, n)).promise(), failure);
  if (me === 3) lci.post_send(1, new Uint8Array(0));
} else {
  const op = (a, b) => (me === 2 ? die() : a + b);
  const cq = lci.alloc_cq();
  lci.reduce_x(data, data, op, 0).algorithm("reduce_scatter_gather").comp(cq)();
  for await (const { error } of cq) {
    assert.deepEqual({ code: error.code, rank: error.rank }, failure);
    break;
  }
}
data.fill(7);
assert.throws(lci.barrier, failure);
assert.doesNotMatch(lci.dump_state(), /collective/);
assert.equal(await sum_of(unharmed), 8);

const survivors = lci.team_shrink();
assert.deepEqual(survivors.ranks, [0, 1, 3, 4]);
assert.equal(await sum_of(survivors), 8);
assert.ok(data.every((value) => value === 7));

leave(0, n - 1);
await assert.rejects(sum_of(survivors), { code: "LCI_PEER_FAILED", rank: 0 });
assert.equal(await sum_of(me === 1 ? lci.team_shrink() : lci.team_shrink(survivors)), 8);
lci.g_runtime_fina();
console.log("finalised");
