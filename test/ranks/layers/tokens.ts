// The builders of every layer as nodes of graphs, on two ranks.
import assert from "node:assert/strict";
import * as graph from "../../../src/graph/index.ts";
import * as lci from "../../../src/index.ts";
import * as mailbox from "../../../src/mailbox/index.ts";
import * as paths from "../../../src/path/index.ts";
import * as shmem from "../../../src/shmem/index.ts";
import * as streams from "../../../src/stream/index.ts";
import { run_cases } from "../../support/cases.ts";
import { refuses, until } from "../../support/kit.ts";
import { labels_show } from "./labels.ts";

const bytes = (size) => new Uint8Array(size);

function side_by_side(...tokens) {
  const whole = graph.alloc_graph();
  for (const token of tokens) graph.graph_add(whole, token);
  return graph.execute_x(whole).timeout(20_000);
}

const FORMS = [
  (run) => run(),
  (run) => run.promise(),
  (run) => {
    const queue = lci.alloc_cq();
    run.comp(queue).allow_done(false)();
    assert.ifError(until(() => lci.cq_pop(queue)).error);
  },
];

await run_cases({
  "every layer's resources have a name and a context, which errors and console.log show":
    labels_show,

  async "a wait does not hold up the node that its peer waits for"({ me, next }) {
    shmem.init(4096);
    const [flag, lock] = [shmem.alloc(Int32Array, 1), shmem.alloc(Int32Array, 1)];
    using path = paths.path_create("InterProcessMemcpy -ID=1", me ? "B" : "A", [8], [8]);
    using window = mailbox.open_window(1);
    using listener = streams.listen();
    for (const [round, form] of FORMS.entries()) {
      await form(side_by_side(paths.path_recv_x(path), paths.path_send_x(path)));
      const [wait, post] = [mailbox.wait_buffer_x(window), mailbox.post_buffer_x(window, bytes(8))];
      await form(side_by_side(wait, mailbox.put_x(next, 1, bytes(8)), post));
      await form(side_by_side(streams.accept_x(listener), streams.connect_x(next)));
      const signal = shmem.put_signal_x(flag, 0, next, new Int32Array(0), flag, 0, round + 1);
      await form(side_by_side(shmem.wait_until_x(flag, 0, ">", round), signal));
      // Rank 1 clears the lock only when rank 0's run has gone past its `set_lock`.
      if (me === 1) shmem.set_lock(lock);
      shmem.barrier_all();
      if (me === 0) await form(side_by_side(shmem.set_lock_x(lock), lci.post_send_x(1, bytes(0))));
      else lci.post_recv(0, null);
      shmem.clear_lock(lock);
      await form(side_by_side(shmem.barrier_all_x(), shmem.barrier_all_x()));
    }
    assert.equal(mailbox.get_epoch(window), FORMS.length);
    shmem.fina();
  },

  "results go into variables, and failures fail the node"({ me, next }) {
    using path = paths.path_create("InterProcessMemcpy -ID=2", me ? "B" : "A", [8], [8]);
    const size = graph.alloc_variable("int32");
    paths.path_send(path, 0, 3 + me);
    graph.execute_x(paths.path_recv_x(path)).into({ size })();
    assert.equal(size.value, 3 + next);
    assert.throws(graph.execute_x(paths.path_recv_x(path).timeout(5)), {
      code: "LCI_TIMEOUT",
      rank: next,
    });
    lci.barrier();
  },

  "a run's time-out withdraws the waits of its nodes"() {
    using window = mailbox.open_window(2);
    using listener = streams.listen(2);
    refuses(
      "LCI_TIMEOUT",
      side_by_side(mailbox.wait_buffer_x(window), streams.accept_x(listener)).timeout(20),
    );
    mailbox.post_buffer(window, bytes(8));
    mailbox.end_epoch(window);
    assert.equal(mailbox.wait_buffer_x(window).timeout(0)().epoch, 0);
  },

  "a callback ends its node whichever post it returns"({ me }) {
    const queue = lci.alloc_cq();
    const alone = lci.alloc_team([me]);
    const posts = [
      () => lci.post_recv(me, null, 77, queue),
      () => lci.post_send_x(me, bytes(1), 78, queue).allow_done(false)(),
      () => lci.barrier_x().team(alone).comp(queue).allow_done(false)(),
      () => mailbox.get(me, 3, bytes(1), 0, queue),
    ];
    for (const post of posts) side_by_side(graph.callback_x(({ comp }) => comp && post()))();
    lci.post_recv(me, null, 78);
    const late = graph.callback_x(({ comp }) => mailbox.get(me, 4, bytes(1), 0, comp));
    refuses("LCI_TIMEOUT", side_by_side(late).timeout(20));
  },

  "what the types accept works"() {
    const [data, copy] = [graph.alloc_variable("buffer"), bytes(4)];
    const [size, offset] = [
      graph.alloc_variable("int64", 16n),
      graph.alloc_variable("uint64", 14n),
    ];
    graph.execute(graph.alloc_buffer_x(data, size));
    data.value.fill(7);
    graph.copy_buffer_x(copy, data).source_offset(offset)();
    assert.deepEqual([data.value.length, ...copy], [16, 7, 7, 0, 0]);
    refuses("LCI_INVALID_ARGUMENT", graph.alloc_buffer_x(data, graph.alloc_variable("int64", -1n)));

    const [tenth, is_equal] = [graph.alloc_variable("float32", 0.1), graph.alloc_variable("int8")];
    for (const run of [(token) => token(), graph.execute]) {
      is_equal.value = 0;
      run(graph.calculate_x(is_equal, 0.1, "==", tenth));
      assert.equal(is_equal.value, 1);
    }
    shmem.init(4096);
    const [floats, small] = [shmem.alloc(Float32Array, 1).fill(0.1), shmem.alloc(Int8Array, 1)];
    const holding = ["==", "!=", "<", "<=", ">", ">="].filter((how) =>
      shmem.test(floats, 0, how, 0.1),
    );
    assert.deepEqual(holding, ["==", "<=", ">="]);
    for (const never of [200, 0.5, Number.NaN])
      refuses("LCI_INVALID_ARGUMENT", shmem.wait_until_x(small, 0, "==", never));
    shmem.fina();
  },
});
