// Rank 1 finalises without destroying its paths, and so waits there for rank 0.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as paths from "../../../src/path/index.ts";
import { pattern, refuses, rejects, same } from "../../support/kit.ts";

const [kind, form] = process.argv.slice(2);
const SIZE = 8 << 20;

lci.g_runtime_init();
const me = lci.get_rank_me();
const create = (id) => paths.path_create_x(`${kind} -ID=${id}`, "AB"[me], [SIZE], [SIZE]);
const [path, idle] = [create(1).nonblocking(true)(), create(2)()];
if (me === 1) {
  path.send_buffers[0].set(pattern(SIZE, 1));
  paths.path_send(path);
} else {
  const fails = (call) =>
    form === "promise"
      ? rejects("LCI_PEER_FAILED", call.promise())
      : refuses("LCI_PEER_FAILED", call);
  const destroy = paths.path_destroy_x(idle);
  await (form === "promise" ? destroy.promise() : destroy());
  assert.equal(paths.path_recv(path).size, SIZE);
  same(path.recv_buffers[0], pattern(SIZE, 1));
  await fails(paths.path_recv_x(path));
  await fails(create(3).remote_rank(1).remote_thread(0));
  paths.path_destroy(path);
}
lci.g_runtime_fina();
console.log("finalised");
