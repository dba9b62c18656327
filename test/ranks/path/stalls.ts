// Paths of each kind named against a peer that computes, and then dies. A file tells a busy rank to go on.
import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import * as lci from "../../../src/index.ts";
import * as paths from "../../../src/path/index.ts";
import { compute_until, pattern, refuses, rejects, same } from "../../support/kit.ts";

const { path_create_x, path_destroy, path_recv, path_send, path_send_test } = paths;
const [folder, ...kinds] = process.argv.slice(2);
const LARGE = 48 << 20;

lci.g_runtime_init();
const is_a = lci.get_rank_me() === 0;
const creator =
  (kind) =>
  (size, id = 1) =>
    path_create_x(`${kind} -ID=${id}`, is_a ? "A" : "B", [size], [size]);
let stage = "";
const tell = (word) => writeFileSync(`${folder}/${stage} ${word}`, "");
const compute_till = (word) => compute_until(() => existsSync(`${folder}/${stage} ${word}`));

/** The last message of path_create finds the ring full, and rank 0 computes once it has the path. */
async function crowded_creation(create) {
  function take_turn(word) {
    for (let i = 0; i < 1000; i++) lci.progress();
    tell(word);
  }
  const sink = lci.alloc_counter();
  const rcomp = lci.register_rcomp(sink);
  path_destroy(create(8)());
  lci.barrier();
  const creating = create(8).promise();
  if (is_a) {
    compute_till("sought");
    take_turn("offered");
    compute_till("accepted");
    while (!lci.post_am(1, new Uint8Array(0), rcomp, sink).is_retry());
    take_turn("confirmed");
  } else {
    tell("sought");
    compute_till("offered");
    take_turn("accepted");
    compute_till("confirmed");
  }
  const path = await creating;
  if (is_a) compute_till("created");
  else tell("created");
  path_destroy(path);
}

/** Neither end needs anything more of the other once its own call has returned. */
function independent_ends(create) {
  const path = create(100)();
  if (is_a) path_send(path);
  else path_recv(path);
  if (is_a) compute_till("received");
  else tell("received");
  path_destroy(path);
  if (is_a) compute_till("destroyed");
  else tell("destroyed");
}

/** Computes until told, then takes empty messages up to one that is not, and checks their number. */
async function receive_flood(path, cue) {
  compute_till(cue);
  let received = 0;
  while (path_recv(path).size === 0) received++;
  assert.equal(received, await lci.recv_value(0));
}

/** A handler sends while the call that it interrupts waits for room. */
async function send_from_a_handler(create) {
  const path = create(8)();
  if (is_a) {
    let [sent, has_run] = [0, false];
    lci.idiom.defer(() => {
      tell("interrupted");
      has_run = paths.path_send_x(path, 0, 1).timeout(10_000)();
    });
    for (; !has_run; sent++) {
      path_send(path, 0, 0);
      // A network library may always have room.
      if (path.route !== "shm") lci.progress();
    }
    await lci.send_value(1, sent);
  } else {
    await receive_flood(path, "interrupted");
  }
  path_destroy(path);
}

async function start_timeouts(create) {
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
    await receive_flood(path, "full");
  }
  path_destroy(path);
}

function finish_timeouts(create) {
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

const open = [];
for (const kind of kinds) {
  const create = creator(kind);
  const [path, idle] = [create(8, 2)(), create(8, 3)()];
  open.push({ create, path, idle });
  stage = kind;
  if (path.route === "shm") await crowded_creation(create);
  independent_ends(create);
  await send_from_a_handler(create);
  await start_timeouts(create);
  if (path.route.endsWith("tcp")) finish_timeouts(create);
}

lci.barrier();
if (!is_a) {
  for (const { path } of open) path_send(path, 0, 5);
  lci.flush(0);
  process.kill(process.pid, "SIGKILL");
}
for (const { create, path, idle } of open) {
  await rejects("LCI_PEER_FAILED", paths.path_recv_x(idle).promise());
  assert.equal(path_recv(path).size, 5);
  assert.throws(() => path_recv(path), { code: "LCI_PEER_FAILED", rank: 1 });
  refuses("LCI_PEER_FAILED", () => path_send(path));
  refuses("LCI_PEER_FAILED", create(8, 4).remote_rank(1).remote_thread(0));
  for (const each of [path, idle]) path_destroy(each);
}
lci.g_runtime_fina();
console.log("finalised");
