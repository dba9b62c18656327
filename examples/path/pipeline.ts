// A double-buffered pipeline: while one frame travels, each stage works on the next.
//   lci run --graph examples/path/pipeline_threads.txt examples/path/pipeline.ts
//   lci run --graph examples/path/pipeline_processes.txt examples/path/pipeline.ts
import * as lci from "bun-lci";
import { join_graph, leave_graph, path_recv, path_send, path_send_test } from "bun-lci/path";

const FRAMES = 100;

const samples_in = (bytes: Uint8Array) =>
  new Float64Array(bytes.buffer, bytes.byteOffset, bytes.length / 8);

lci.g_runtime_init();
const me = join_graph();
const { incoming, outgoing } = me.one_to_one("frames");
const [input, output] = [incoming[0], outgoing[0]];
let total = 0;

for (let frame = 0; frame < FRAMES; frame++) {
  const buffer = frame % 2;
  if (output && frame >= 2) {
    // The buffer's last frame has left here, and the next stage is done with it.
    path_send_test(output, buffer);
    path_recv(output, buffer);
  }
  if (input) path_recv(input, buffer);

  if (me.group === "camera") {
    samples_in(output.send_buffers[buffer]).fill(frame);
  } else if (me.group === "filter") {
    const [from, to] = [input.recv_buffers[buffer], output.send_buffers[buffer]].map(samples_in);
    for (let i = 0; i < from.length; i++) to[i] = 2 * from[i];
  } else {
    total += samples_in(input.recv_buffers[buffer]).reduce((sum, sample) => sum + sample);
  }

  if (input && frame < FRAMES - 2) path_send(input, buffer, 0);
  if (output) path_send(output, buffer);
}

if (me.group === "screen") console.log(`${FRAMES} frames add up to ${total}`);
leave_graph(me);
lci.g_runtime_fina();
