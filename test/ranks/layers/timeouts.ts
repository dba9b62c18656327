// Rank 1's calls run out of time while rank 0 computes.
import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as lci from "../../../src/index.ts";
import * as mailbox from "../../../src/mailbox/index.ts";
import * as paths from "../../../src/path/index.ts";
import * as shmem from "../../../src/shmem/index.ts";
import * as streams from "../../../src/stream/index.ts";
import { run_cases } from "../../support/cases.ts";
import { compute_until, refuses, until } from "../../support/kit.ts";

const [route, folder] = process.argv.slice(2);
let pauses = 0;

/** Rank 0 stays out of the library from before `work` until after it. */
async function while_rank_0_computes(work) {
  const [begun, ended] = ["begun", "ended"].map((name) => join(folder, `${name} ${pauses++}`));
  lci.barrier();
  if (lci.get_rank_me() === 0) {
    writeFileSync(begun, "");
    return compute_until(() => existsSync(ended));
  }
  lci.progress_until(() => existsSync(begun));
  const result = await work();
  writeFileSync(ended, "");
  return result;
}

await run_cases({
  async "every form names the peer"({ me, next }) {
    shmem.init(4096);
    const [flag, lock] = [shmem.alloc(Int32Array, 1), shmem.alloc(Int32Array, 1)];
    using listener = streams.listen();
    using stream = me === 0 ? streams.accept(listener) : streams.connect(0);
    using path = paths.path_create("InterProcessMemcpy -ID=1", me ? "B" : "A", [8], [8]);
    using window = mailbox.open_window_x(1).senders([next])();
    if (me === 0) shmem.set_lock(lock);
    lci.barrier();
    const expected = { code: "LCI_TIMEOUT", rank: 0 };
    const waits = [
      mailbox.put_x(0, 2, new Uint8Array(8)),
      mailbox.get_x(0, 2, new Uint8Array(8)),
      mailbox.wait_buffer_x(window),
      streams.recv_x(stream, null),
      streams.connect_x(0, 9),
      paths.path_recv_x(path),
      shmem.wait_until_x(flag, 0, "==", 1).from(0),
      shmem.set_lock_x(lock),
    ];
    for (const wait of me === 1 ? waits : []) {
      assert.throws(wait.timeout(10), expected);
      await assert.rejects(wait.promise(), expected);
      if (wait.comp === undefined) continue;
      const queue = lci.alloc_cq();
      wait.comp(queue)();
      const { code, rank } = until(() => lci.cq_pop(queue)).error;
      assert.deepEqual({ code, rank }, expected);
    }
    shmem.fina();
  },

  async "a put that timed out never lands"({ me }) {
    using window = mailbox
      .open_window_x(3, 2 ** 30)
      .unit("operations")
      .placement("append")();
    for (const [confirm, length] of [
      [true, 2],
      [true, 50_000],
      [false, 2000],
    ]) {
      const inbox = new Int32Array(2 ** 21);
      mailbox.post_buffer(window, inbox);
      const placed = await while_rank_0_computes(() => {
        const sent = [];
        for (let serial = 0, failures = 0; failures < 3; serial++) {
          try {
            mailbox.put_x(0, 3, new Int32Array(length).fill(serial)).confirm(confirm).timeout(20)();
            sent.push(serial);
          } catch (error) {
            assert.equal(error.code, "LCI_TIMEOUT");
            failures++;
          }
        }
        return sent;
      });
      if (me === 1) mailbox.flush(0);
      const expected = await lci.broadcast_value(placed, 1);
      mailbox.end_epoch(window);
      const landed = mailbox.wait_buffer(window).pieces.map(({ offset }) => inbox[offset / 4]);
      if (me === 0) assert.deepEqual(landed, expected);
    }
  },

  async "a connect that timed out is not accepted"({ me }) {
    using listener = streams.listen(5);
    await while_rank_0_computes(() => refuses("LCI_TIMEOUT", streams.connect_x(0, 5).timeout(20)));
    if (me === 0) refuses("LCI_TIMEOUT", streams.accept_x(listener).timeout(100));
  },

  async "a send that cannot start has written nothing, and its path lives"({ me }) {
    const kind = route === "shm" ? "InterProcessMemcpy" : "InterProcessSocket";
    for (const size of route === "shm" ? [8, 100_000] : [8]) {
      const create = paths.path_create_x(`${kind} -ID=2`, me ? "B" : "A", [size], [size]);
      const path = create
        .send_start_timeout(20)
        .nonblocking(route !== "shm")
        .send_finish_timeout(route === "shm" ? 20_000 : 200)();
      const sent = await while_rank_0_computes(() => {
        for (let count = 0; ; count++) {
          path.send_buffers[0][0] = count + 1;
          if (!paths.path_send(path)) return [count, false];
          // A network may take the message, and then hold it.
          if (route !== "shm" && !paths.path_send_test(path)) return [count + 1, true];
        }
      });
      while (sent?.[1] && !paths.path_send_test(path));
      const count = await lci.broadcast_value(sent?.[0], 1);
      if (me === 0) {
        for (let left = count; left > 0; left--) paths.path_recv(path);
        assert.equal(path.recv_buffers[0][0], count % 256);
        refuses("LCI_TIMEOUT", paths.path_recv_x(path).timeout(20));
      }
      lci.barrier();
      paths.path_destroy(path);
    }
  },
});
