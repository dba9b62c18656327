// One of the two threads of a graph gives up joining it, and tries again, before the other begins.
import { existsSync, writeFileSync } from "node:fs";
import * as lci from "../../../src/index.ts";
import * as paths from "../../../src/path/index.ts";
import { compute_until, refuses } from "../../support/kit.ts";

const [folder, late] = process.argv.slice(2);
const graph = paths.load_graph();

lci.g_runtime_init();
const instance = graph.processes[lci.get_rank_me()][lci.get_thread_me()];
if (instance.id === Number(late)) {
  compute_until(() => existsSync(`${folder}/tried`));
} else {
  refuses("LCI_CANCELLED", paths.join_graph_x(graph).signal(AbortSignal.abort()));
  for (let i = 0; i < 2; i++) refuses("LCI_TIMEOUT", paths.join_graph_x(graph).timeout(20));
  writeFileSync(`${folder}/tried`, "");
}
const me = paths.join_graph(graph);
for (const path of me.paths.values()) {
  paths.path_send(path);
  paths.path_recv(path);
}
paths.leave_graph(me);
lci.g_runtime_fina();
console.log("finalised");
