// One thread scatters an array, the others square their slices, and it gathers them in one block.
//   lci run --graph examples/path/scatter_gather_threads.txt examples/path/scatter_gather.ts
//   lci run --graph examples/path/scatter_gather_processes.txt examples/path/scatter_gather.ts
import * as lci from "bun-lci";
import * as paths from "bun-lci/path";

const numbers_in = (bytes: Uint8Array) =>
  new Float64Array(bytes.buffer, bytes.byteOffset, bytes.length / 8);

lci.g_runtime_init();
const me = paths.join_graph();

if (me.group === "foreman") {
  const [numbers, squares] = [me.memory("numbers"), me.memory("squares")].map(numbers_in);
  for (let i = 0; i < numbers.length; i++) numbers[i] = i + 1;
  const hands = me.scatter_src("deal");
  const size = numbers.byteLength / hands.length;
  const slices = hands.map((_, hand) => ({ size, src_offset: hand * size }));
  paths.path_scatter_send(hands, slices);
  paths.path_gather_recv(me.gather_dest("collect"));
  console.log(`the first ${squares.length} squares add up to ${squares.reduce((a, b) => a + b)}`);
} else {
  const { path: input } = me.scatter_dest("deal");
  const { path: output, position } = me.gather_src("collect");
  const { size } = paths.path_scatter_recv(input);
  const numbers = numbers_in(input.recv_buffers[0].subarray(0, size));
  numbers_in(output.send_buffers[0]).set(numbers.map((number) => number * number));
  paths.path_gather_send(output, 0, size, 0, position * size);
}

paths.leave_graph(me);
lci.g_runtime_fina();
