// A case of tokens.ts, on two ranks.
import assert from "node:assert/strict";
import { inspect } from "node:util";
import * as graph from "../../../src/graph/index.ts";
import * as lci from "../../../src/index.ts";
import * as mailbox from "../../../src/mailbox/index.ts";
import * as paths from "../../../src/path/index.ts";
import * as shmem from "../../../src/shmem/index.ts";
import * as streams from "../../../src/stream/index.ts";

const CONTEXT = { mine: true };
const labelled = (builder) => builder.name("ours").user_context(CONTEXT)();

function check(resource, ...failing) {
  assert.equal(resource.get_attr_name(), "ours");
  assert.equal(resource.get_attr_user_context(), CONTEXT);
  assert.match(inspect(resource), /^\w+ "ours" /);
  for (const call of failing) assert.throws(call, /"ours"/);
}

export function labels_show({ me }) {
  const steps = labelled(graph.alloc_graph_x());
  for (const made of [steps, graph.graph_dup(steps), graph.graph_bind(steps)]) check(made);
  const queue = labelled(graph.alloc_stream_x());
  graph.free_stream(queue);
  check(queue, () => graph.stream_pause(queue));

  const window = labelled(mailbox.open_window_x(77));
  check(window, mailbox.wait_buffer_x(window).timeout(1), () => mailbox.end_epoch(window));
  mailbox.close_window(window);

  const listener = labelled(streams.listen_x(77 + me));
  check(listener, streams.accept_x(listener).timeout(1));
  lci.barrier();
  const stream = me === 0 ? streams.accept(listener) : labelled(streams.connect_x(0, 77));
  check(stream, streams.recv_x(stream, null).timeout(1));
  lci.barrier();
  streams.close(stream);
  streams.close(listener);
  check(stream, () => streams.recv(stream, null));

  const path = labelled(paths.path_create_x("InterProcessMemcpy -ID=77", "AB"[me], [8], [8]));
  check(path, paths.path_recv_x(path).timeout(1), () => paths.path_send(path, 1));
  lci.barrier();
  paths.path_destroy(path);

  labelled(shmem.init_x(4096));
  const { name, user_context } = shmem.get_heap_usage();
  assert.deepEqual([name, user_context === CONTEXT], ["ours", true]);
  assert.throws(() => shmem.alloc(Uint8Array, 8192), /heap "ours"/);
  const team = labelled(shmem.team_split_strided_x(0, 1, 2));
  check(lci.team_shrink(team));
  lci.free_team(team);
  check(team, lci.barrier_x().team(team));
  shmem.fina();
}
