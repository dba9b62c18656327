// One-sided paths, on loopback only.
import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import * as lci from "../../../src/index.ts";
import * as paths from "../../../src/path/index.ts";
import { pattern, refuses, same } from "../../support/kit.ts";

const { path_create, path_create_x, path_destroy, path_recv, path_send } = paths;

async function plain_socket(port = 0) {
  const socket = createSocket("udp4");
  await new Promise((resolve) => socket.bind(port, "127.0.0.1", resolve));
  return socket;
}

lci.g_runtime_init();
const stranger = await plain_socket();
const { port } = stranger.address();
const here = `-IP=127.0.0.1 -port=${port}`;

const sender = path_create(`UnicastSendSocket ${here}`, "A", [65507, 70_000]);
assert.deepEqual([sender.route, sender.peer], ["udp", null]);
sender.send_buffers[0].set(pattern(65507, 1));
const arrival = once(stranger, "message");
path_send(sender, 0, 10, 5);
same((await arrival)[0], pattern(65507, 1).subarray(5, 15), "a datagram is the bare message");
refuses("LCI_BACKEND", () => path_create(`UnicastRecvSocket ${here}`, "B", [], [8]));
await new Promise((resolve) => stranger.close(resolve));

// With nobody there, messages are dropped and the path goes on.
for (let i = 0; i < 5; i++) assert.equal(path_send(sender, 0, 1), true);
refuses("LCI_OUT_OF_BOUNDS", () => path_send(sender, 1, 65508));
refuses("LCI_OUT_OF_BOUNDS", () => path_send(sender, 0, 1, 0, 1));
refuses("LCI_INVALID_ARGUMENT", () => path_recv(sender));
refuses("LCI_INVALID_ARGUMENT", () => path_create(`UnicastSendSocket ${here}`, "B", [8]));
refuses("LCI_INVALID_ARGUMENT", () => path_create(`UnicastRecvSocket ${here}`, "B", [8], [8]));

for (const polling of [false, true]) {
  const receiver = path_create_x(`UnicastRecvSocket ${here}`, "B", [], [65507, 4]).polling(
    polling,
  )();
  for (const size of [0, 1, 1500, 65507]) {
    path_send(sender, 0, size);
    assert.deepEqual(path_recv(receiver), { size, offset: 0 });
    same(receiver.recv_buffers[0].subarray(0, size), pattern(65507, 1).subarray(0, size));
  }
  path_send(sender, 0, 5);
  refuses("LCI_TRUNCATED", () => path_recv(receiver, 1));
  const promised = paths.path_recv_x(receiver, 1).promise();
  await paths.path_send_x(sender, 0, 4).promise();
  assert.equal((await promised).size, 4);
  path_send(sender, 0, 2);
  path_destroy(receiver);
}
path_destroy(sender);

const group = `-IP=127.0.0.1 -group=239.255.71.3 -port=${port}`;
const listen = path_create_x(`MulticastRecvSocket ${group} -reuse -rcvbuf=65536`, "B", [], [16]);
const listeners = [listen(), await listen.promise()];
const speaker = path_create_x(`MulticastSendSocket ${group} -TTL=1`, "A", [16]).nonblocking(true)();
speaker.send_buffers[0].set(pattern(16, 2));
path_send(speaker);
assert.equal(paths.path_send_test(speaker), true);
for (const listener of listeners) {
  assert.equal(path_recv(listener).size, 16);
  same(listener.recv_buffers[0], pattern(16, 2));
}
assert.equal(path_recv(listen.recv_start_timeout(5)()), null);

const member = paths.join_graph(paths.load_graph("test/ranks/path/one_sided.txt"));
path_send(member.path(1), 0, 21);
assert.equal(path_recv(member.path(2)).size, 21);
member[Symbol.dispose]();

// These are left open, and must not keep the process alive.
lci.g_runtime_fina();
console.log("finalised");
