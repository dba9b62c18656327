// Two ranks on two hosts: sockets and datagrams cross, and memory does not.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as paths from "../../../src/path/index.ts";
import { pattern, refuses, same } from "../../support/kit.ts";

lci.g_runtime_init();
const me = lci.get_rank_me();
const [endpoint, size] = ["AB"[me], 1 << 20];
const role = me === 0 ? "-client" : "-server";
const path = paths.path_create(`Socket ${role} -IP=10.77.0.2 -port=4000`, endpoint, [size], [size]);
assert.match(path.route, /tcp/);
path.send_buffers[0].set(pattern(size, me));
paths.path_send(path);
paths.path_recv(path);
same(path.recv_buffers[0], pattern(size, 1 - me));
paths.path_destroy(path);

assert.throws(
  () => paths.path_create("InterProcessMemcpy -ID=1", endpoint, [8], [8]),
  /another host/,
);
if (me === 0) paths.alloc_named_memory("far", 8);
else refuses("LCI_INVALID_ARGUMENT", () => paths.open_named_memory("far"));

const flags = `-IP=10.77.0.${me + 1} -group=239.255.71.3 -port=4001`;
const cast =
  me === 0
    ? paths.path_create(`MulticastSendSocket ${flags} -noLoopback`, "A", [8])
    : paths.path_create(`MulticastRecvSocket ${flags}`, "B", [], [8]);
lci.barrier();
if (me === 0) paths.path_send(cast, 0, 6);
else assert.equal(paths.path_recv(cast).size, 6);
paths.path_destroy(cast);
lci.g_runtime_fina();
console.log("finalised");
