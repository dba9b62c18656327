// lci run -n 2 examples/path/hello.ts
import * as lci from "bun-lci";
import { path_create, path_destroy, path_recv, path_send } from "bun-lci/path";

lci.g_runtime_init();
const endpoint = lci.get_rank_me() === 0 ? "A" : "B";
const path = path_create("InterProcessMemcpy -ID=1", endpoint, [1024], [1024]);

if (endpoint === "A") {
  const { written } = new TextEncoder().encodeInto("hello", path.send_buffers[0]);
  path_send(path, 0, written);
} else {
  const message = path_recv(path, 0);
  console.log(Buffer.from(path.recv_buffers[0].subarray(0, message?.size)).toString());
}

path_destroy(path);
lci.g_runtime_fina();
