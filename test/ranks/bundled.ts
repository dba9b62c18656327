// Uses all that the library finds by path when it is not bundled. Tests copy it beside the package.
import * as lci from "bun-lci";
import * as graph from "bun-lci/graph";
import * as mailbox from "bun-lci/mailbox";
import * as paths from "bun-lci/path";

async function main() {
  lci.g_runtime_init_x().shared(true)();
  const [me, thread] = [lci.get_rank_me(), lci.get_thread_me()];
  const progress_thread = lci.start_progress_thread(lci.get_default_device());
  const window = mailbox.open_window(1);
  mailbox.post_buffer(window, lci.alloc_memory(8));
  mailbox.close_window(window);
  const { from } = await lci.broadcast_value({ from: me }, lci.get_rank_n() - 1);
  progress_thread.stop();

  const [source, copy] = [0, 1].map(() => new Uint8Array(new SharedArrayBuffer(1)));
  source[0] = 7;
  const steps = graph.alloc_graph("copy");
  graph.graph_add(steps, graph.copy_buffer_x(copy, source));
  await graph.execute_x(steps).offload(true).promise();

  const path = paths.path_create("UnicastSendSocket -IP=127.0.0.1 -port=9", "A", [8]);
  const { route } = path;
  paths.path_destroy(path);
  console.log(`${me}.${thread} heard ${from}, copied ${copy[0]}, opened ${route}`);
  lci.g_runtime_fina();
}

// It must show once for each of the program's threads, and never for one of the library's.
console.log("started");
if (import.meta.main !== false) main();
