import * as lci from "../../../src/index.ts";
import { join_graph, load_graph, path_recv, path_send } from "../../../src/path/index.ts";

lci.g_runtime_init();
{
  using me = join_graph(load_graph("test/ranks/path/one_sided.txt"));
  path_send(me.path(1), 0, 21);
  console.log(path_recv(me.path(2)).size);
}
lci.g_runtime_fina();
