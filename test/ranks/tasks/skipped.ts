// One worker finalises without calling run_tasks.
import assert from "node:assert/strict";
import * as lci from "bun-lci";
import { define_task, run_tasks } from "bun-lci/tasks";
import { me, on } from "./kit.ts";

const where = define_task("where", () => me());
const truant = Number(process.argv[2]);
const FAILED = { code: "LCI_PEER_FAILED" };

lci.g_runtime_init();
if (me() !== truant) {
  const run = run_tasks(async () => {
    await assert.rejects(on(truant, where)(), FAILED);
    assert.equal(await on(2, where)(), 2);
  });
  await (truant === 0 ? assert.rejects(run, FAILED) : run);
}
lci.g_runtime_fina();
console.log("finalised");
