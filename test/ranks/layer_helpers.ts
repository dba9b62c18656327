// Rank 1 dies on request, while rank 0 watches it.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { waiting } from "../../src/layer/operation.ts";
import { WaitList } from "../../src/layer/waiter.ts";
import { refuses, rejects } from "../support/kit.ts";

const { watch_peer } = lci.idiom;
const list = new WaitList();
const take = lci.idiom.define_operation("take", {
  params: lci.idiom.LIMIT_PARAMS,
  positional: [],
  ...waiting("take", (_, waiter) => list.add(waiter)),
});
const take_x = lci.idiom.builder_of(take);

lci.g_runtime_init();
if (lci.get_rank_me() === 1) {
  lci.post_recv(0, null);
  process.kill(process.pid, "SIGKILL");
}

assert.throws(take_x().timeout(5), /^LciError: take: its time ran out/);
await rejects("LCI_TIMEOUT", take_x().timeout(5).promise());
refuses("LCI_CANCELLED", take_x().signal(AbortSignal.abort()));
const controller = new AbortController();
const aborted = take_x().signal(controller.signal).promise();
controller.abort();
await rejects("LCI_CANCELLED", aborted);
assert.equal(list.size, 0);

const many = Array.from({ length: 50_000 }, () => take_x().timeout(Infinity).promise());
const giver = lci.alloc_handler_x(({ tag }) => list.resolve_first(tag)).urgent(true)();
const give = lci.post_am_x(0, new Uint8Array(0), lci.register_rcomp(giver));
for (const index of many.keys()) give.tag(index)();
assert.deepEqual(await Promise.all(many), [...many.keys()]);

watch_peer(1, 0, () => assert.fail("this watch has ended"))();
watch_peer(1, 0, (error) => list.reject_all(error));
lci.post_send(1, new Uint8Array(0));
assert.throws(take, { code: "LCI_PEER_FAILED", rank: 1, message: /^take with rank 1/ });
const codes = [];
watch_peer(1, 0, ({ code }) => codes.push(code));
watch_peer(0, 0, ({ code }) => codes.push(code));
const abandoned = take_x().promise();
lci.g_runtime_fina();
await rejects("LCI_CANCELLED", abandoned);
assert.deepEqual(codes, ["LCI_PEER_FAILED", "LCI_CANCELLED"]);
console.log("passed");
