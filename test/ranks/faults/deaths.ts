// Ranks 0 and 1 survive, and each other rank dies in its own way. Run with -n 8 --keep-going.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import { pattern, same } from "../../support/kit.ts";

const ffi = process.versions.bun && (await import("bun:ffi"));
const [UNMET, IDLE, SENDING, RECEIVING, WRITING, LEAVING] = [2, 3, 4, 5, 6, 7];
const LARGE = pattern(2 ** 25, 1);
const [NEVER, LAST_WORDS, GO, BULK, TORN] = [0, 1, 2, 3, 4];
const die = () => process.kill(process.pid, "SIGKILL");

/** Sends from a buffer whose second page cannot be read, so that it dies within the copy. */
function die_writing() {
  const { symbols: libc } = ffi.dlopen("libc.so.6", {
    mprotect: { args: ["ptr", "u64", "i32"], returns: "i32" },
    signal: { args: ["i32", "u64"], returns: "u64" },
    setrlimit: { args: ["i32", "ptr"], returns: "i32" },
  });
  const [RLIMIT_CORE, SIGSEGV, PAGE] = [4, 11, 4096];
  const pages = lci.alloc_memory(2 * PAGE).fill(7);
  libc.setrlimit(RLIMIT_CORE, new BigUint64Array(2));
  libc.signal(SIGSEGV, 0);
  assert.equal(libc.mprotect(ffi.ptr(pages) + PAGE, PAGE, 0), 0);
  lci.post_send(0, pages, TORN);
}

function play_victim(me) {
  if (me === UNMET) die();
  const mr = lci.register_memory(new Uint8Array(2 ** 20));
  for (const rank of [0, 1]) lci.post_send(rank, lci.get_rmr(mr).pack(), LAST_WORDS);
  for (const rank of [0, 1]) lci.post_recv(rank, null, GO);
  const counter = lci.alloc_counter();
  if (me === SENDING) lci.post_send_x(0, LARGE, BULK, counter).allow_retry(false)();
  if (me === RECEIVING) lci.post_recv(0, new Uint8Array(LARGE.length), BULK, counter);
  if (me === WRITING && ffi) die_writing();
  if (me === LEAVING) process.exit(0);
  lci.progress();
  die();
}

function blames(rank) {
  return (error) => error.code === "LCI_PEER_FAILED" && error.rank === rank;
}

async function survive(me) {
  const victims = [UNMET, IDLE, SENDING, RECEIVING, WRITING, LEAVING];
  const told = [];
  lci.on_peer_failure((rank) => told.push(rank));
  lci.on_peer_failure(() => assert.fail("this listener was removed"))();
  const failing = victims.map((rank) =>
    assert.rejects(lci.post_recv_x(rank, null, NEVER).promise(), blames(rank)),
  );
  failing.push(assert.rejects(lci.barrier_x().promise(), { code: "LCI_PEER_FAILED" }));
  failing.push(assert.rejects(lci.probe_x(IDLE, NEVER).promise(), blames(IDLE)));
  if (me === 0) {
    failing.push(assert.rejects(lci.post_recv_x(WRITING, null, TORN).promise(), blames(WRITING)));
    // A transfer that its death cuts short fails, and one that won the race is whole.
    const received = lci
      .post_recv_x(SENDING, null, BULK)
      .promise()
      .then(
        ({ buffer }) => same(buffer, LARGE),
        (error) => assert.ok(blames(SENDING)(error), error),
      );
    failing.push(
      received,
      lci
        .post_send_x(RECEIVING, LARGE, BULK)
        .promise()
        .catch((error) => assert.ok(blames(RECEIVING)(error), error)),
    );
  }
  for (const rank of victims.slice(1)) {
    await lci.probe_x(rank, LAST_WORDS).promise();
    failing.push(assert.rejects(lci.post_send_x(rank, LARGE, NEVER).promise(), blames(rank)));
    await lci.post_send_x(rank, new Uint8Array(0), GO).promise();
  }
  assert.throws(() => lci.post_recv(IDLE, null, NEVER), blames(IDLE));
  await Promise.all(failing);

  await lci.progress_until_x(() => told.length === victims.length).promise();
  assert.deepEqual(lci.get_failed_ranks(), told);
  assert.deepEqual(told.sort(), victims);
  assert.throws(() => lci.post_send(UNMET, new Uint8Array(1)), blames(UNMET));
  for (const rank of victims.slice(1)) {
    const rmr = lci.unpack_rmr(lci.post_recv(rank, null, LAST_WORDS).buffer);
    const bytes = new Uint8Array(8);
    for (const post of [
      lci.post_am_x(rank, bytes, 0),
      lci.post_put_x(rank, bytes, rmr),
      lci.post_get_x(rank, bytes, rmr),
      lci.post_atomic_x(rank, "add", 1, rmr),
      lci.get_route_x(rank),
    ])
      assert.throws(post, blames(rank));
  }
  const sent = lci.post_send_x(1 - me, LARGE, BULK).promise();
  same(lci.post_recv(1 - me, null, BULK).buffer, LARGE);
  await sent;
}

lci.g_runtime_init();
const me = lci.get_rank_me();
if (me > 1) play_victim(me);
await survive(me);
lci.g_runtime_fina();
console.log("finalised");
