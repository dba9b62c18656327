// Time-outs against a peer that computes, and a peer that dies. A file tells a busy rank to go on.
import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import * as lci from "../../../src/index.ts";
import * as paths from "../../../src/path/index.ts";
import { compute_until, pattern, refuses, rejects, same } from "../../support/kit.ts";

const { path_create_x, path_destroy, path_recv, path_send, path_send_test } = paths;
const [folder, kind] = process.argv.slice(2);
const LARGE = 48 << 20;

lci.g_runtime_init();
const is_a = lci.get_rank_me() === 0;
const create = (size, id = 1) =>
  path_create_x(`${kind} -ID=${id}`, is_a ? "A" : "B", [size], [size]);
const tell = (word) => writeFileSync(`${folder}/${word}`, "");
const compute_till = (word) => compute_until(() => existsSync(`${folder}/${word}`));

{
  // Neither end needs anything more of the other once its own call has returned.
  const path = create(100)();
  if (is_a) path_send(path);
  else path_recv(path);
  if (is_a) compute_till("received");
  else tell("received");
  path_destroy(path);
  if (is_a) compute_till("destroyed");
  else tell("destroyed");
}
{
  const path = create(8).nonblocking(true).send_start_timeout(20).send_finish_timeout(20)();
  if (is_a) {
    // A full ring refuses a send. A network library may take one more, and not finish it.
    let [sent, has_finished] = [0, true];
    for (; has_finished && path_send(path, 0, 0); sent++) has_finished = path_send_test(path);
    assert.ok(has_finished || path.route !== "shm");
    if (path.route === "shm") assert.equal(await paths.path_send_x(path, 0, 0).promise(), false);
    tell("full");
    while (!path_send_test(path));
    while (!path_send(path, 0, 1));
    await lci.send_value(1, sent);
  } else {
    compute_till("full");
    let received = 0;
    while (path_recv(path).size === 0) received++;
    assert.equal(received, await lci.recv_value(0));
  }
  path_destroy(path);
}
if (process.argv[4] === "tcp") {
  const path = create(LARGE)
    .nonblocking(true)
    .send_finish_timeout(20)
    .recv_finish_timeout(60_000)();
  if (is_a) {
    path.send_buffers[0].set(pattern(LARGE, 3));
    path_send(path);
    assert.equal(path_send_test(path), false);
    tell("tested");
    while (!path_send_test(path));
  } else {
    compute_till("tested");
    assert.equal(path_recv(path).size, LARGE);
    same(path.recv_buffers[0], pattern(LARGE, 3));
  }
  path_destroy(path);

  const stuck = create(LARGE).send_finish_timeout(20)();
  if (is_a) {
    assert.throws(() => path_send(stuck), /did not finish within 20 ms/);
    refuses("LCI_TIMEOUT", () => path_send(stuck, 0, 0));
  } else compute_till("stuck");
  if (is_a) tell("stuck");
  path_destroy(stuck);

  const halted = create(LARGE).nonblocking(true).recv_finish_timeout(20)();
  if (is_a) {
    path_send(halted);
    tell("begun");
    compute_till("halted");
  } else {
    compute_till("begun");
    assert.throws(() => path_recv(halted), /did not finish arriving within 20 ms/);
    tell("halted");
  }
  path_destroy(halted);
  lci.barrier();
}

const [path, idle] = [create(8)(), create(8, 2)()];
lci.barrier();
if (!is_a) {
  path_send(path, 0, 5);
  lci.flush(0);
  process.kill(process.pid, "SIGKILL");
}
await rejects("LCI_PEER_FAILED", paths.path_recv_x(idle).promise());
assert.equal(path_recv(path).size, 5);
assert.throws(() => path_recv(path), { code: "LCI_PEER_FAILED", rank: 1 });
refuses("LCI_PEER_FAILED", () => path_send(path));
refuses("LCI_PEER_FAILED", create(8, 3).remote_rank(1).remote_thread(0));
for (const each of [path, idle]) path_destroy(each);
lci.g_runtime_fina();
console.log("finalised");
