// One end of paths between two jobs, on loopback. The arguments are its role, the port and more flags.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as paths from "../../../src/path/index.ts";
import { pattern, refuses, same } from "../../support/kit.ts";

const LARGE = 6_000_000;
const [role, port, flags = ""] = process.argv.slice(2);
const is_server = role === "server";
const create = (sends, receives) =>
  paths
    .path_create_x(
      `Socket -${role} -IP=127.0.0.1 -port=${port} ${flags}`,
      is_server ? "A" : "B",
      sends,
      receives,
    )
    .timeout(60_000)();

lci.g_runtime_init();
if (lci.get_rank_me() === 0) {
  assert.throws(() => create([8], is_server ? [8, 8] : [8]), /make them agree/);

  const path = create([LARGE, 16], [LARGE, 8]);
  assert.deepEqual([path.route, path.peer], ["tcp", null]);
  refuses("LCI_OUT_OF_BOUNDS", () => paths.path_send(path, 1));
  path.send_buffers[0].set(pattern(LARGE, Number(is_server)));
  path.send_buffers[1].set([1, 2, 3]);
  // Both send more than the sockets hold before either receives.
  for (let left = 3; left > 0; left--) paths.path_send(path, 0);
  paths.path_send(path, 1, 2, 1, 6);
  paths.path_send(path, 1, 0);
  assert.deepEqual(await paths.path_recv_x(path, 1).promise(), { size: 2, offset: 6 });
  assert.deepEqual(
    [paths.path_recv(path, 1).size, ...path.recv_buffers[1].subarray(5)],
    [0, 0, 2, 3],
  );
  for (let left = 3; left > 0; left--) assert.equal(paths.path_recv(path, 0).size, LARGE);
  same(path.recv_buffers[0], pattern(LARGE, Number(!is_server)));
  paths.path_barrier({ parent: is_server ? null : path, children: is_server ? [path] : [] });
  paths.path_destroy(path);

  const last = create([8], [8]);
  if (is_server) {
    paths.path_send(last);
    process.kill(process.pid, "SIGKILL");
  }
  assert.equal(paths.path_recv(last).size, 8);
  refuses("LCI_PEER_FAILED", () => paths.path_recv(last));
  paths.path_destroy(last);
  console.log("finalised");
}
lci.g_runtime_fina();
