// How runs end when their peer, their runtime or their offload thread does.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import * as g from "../../../src/graph/index.ts";
import * as lci from "../../../src/index.ts";
import { rejects } from "../../support/kit.ts";
import { step } from "./steps.ts";

const WORD = new Uint8Array(0);
const init = lci.g_runtime_init_x().shared(true);
const both = (token) =>
  [false, true].map((offload) => g.execute_x(token).offload(offload).promise());

const endings = {
  async finalisation() {
    for (let time = 0; time < 3; time++) {
      init();
      const endless = g.alloc_graph();
      g.graph_while(endless, g.alloc_variable("int8", 1), g.alloc_graph());
      const stream = g.alloc_stream_x().offload(time === 1)();
      g.stream_pause(stream);
      g.stream_enqueue(stream, endless);
      await Promise.all([
        ...both(lci.post_send_x(lci.get_rank_me(), WORD, 1)),
        ...both(lci.post_recv_x(lci.get_rank_me(), WORD, 1)),
      ]);
      const pending = [
        ...both(endless),
        ...both(lci.post_recv_x(0, WORD, 2)),
        g.stream_sync_x(stream).promise(),
      ];
      const ended = pending.map((promise) => rejects("LCI_CANCELLED", promise));
      const statuses = [];
      const handler = lci.alloc_handler((status) => statuses.push(status.error.code));
      for (const offload of [false, true]) g.execute_x(endless, handler).offload(offload)();
      lci.g_runtime_fina();
      await Promise.all(ended);
      assert.deepEqual(statuses, ["LCI_CANCELLED", "LCI_CANCELLED"]);
      g.free_stream(stream);
    }
  },

  async exit_without_finalising() {
    init();
    await Promise.all(both(lci.barrier_x()));
  },

  async run_outlasts_its_peer() {
    init();
    const [me, whole] = [lci.get_rank_me(), g.alloc_graph()];
    g.graph_add(whole, lci.barrier_x());
    if (me === 1) g.graph_add(whole, lci.post_recv_x(1, WORD));
    if (me === 1) await sleep(400);
    const run = g.execute_x(whole).offload(true).promise();
    if (me === 1) await sleep(1200).then(() => lci.post_send(1, WORD));
    await run;
    lci.g_runtime_fina();
  },

  async dead_peer() {
    init();
    const ended = lci.get_rank_me() === 0 ? both(lci.post_recv_x(1, WORD)) : [];
    const checked = ended.map((promise) =>
      assert.rejects(promise, { code: "LCI_PEER_FAILED", rank: 1 }),
    );
    lci.barrier();
    if (lci.get_rank_me() === 1) process.kill(process.pid, "SIGKILL");
    await Promise.all(checked);
  },

  async dead_offload_thread() {
    init();
    const offloaded = g.execute_x(g.callback_x(step("exit"))).offload(true);
    const endless = g.alloc_graph();
    g.graph_while(endless, g.alloc_variable("int8", 1), g.alloc_graph());
    const bystander = rejects("LCI_CANCELLED", g.execute_x(endless).promise());
    const timed = rejects("LCI_TIMEOUT", g.execute_x(endless).timeout(2000).promise());
    await assert.rejects(offloaded.promise(), /the offload thread has ended/);
    await timed;
    assert.throws(offloaded, /the offload thread has ended/);
    lci.g_runtime_fina();
    await bystander;
  },

  async threads() {
    init();
    const count = g.alloc_variable("int32", lci.get_thread_me() + 1);
    g.execute_x(lci.allreduce_x(count.buffer, count.buffer)).offload(true)();
    assert.equal(count.value, (lci.get_thread_me() + 1) * lci.get_rank_n());
    lci.g_runtime_fina();
  },
};

await endings[process.argv[2]]();
console.log("ended well");
