// Jobs that wait for long: some for ever, some not. Argument: the scenario.
import assert from "node:assert/strict";
import { isMainThread, Worker } from "node:worker_threads";
import * as lci from "../../../src/index.ts";
import { pause, refuses } from "../../support/kit.ts";

const BYTE = new Uint8Array(1);
/** Longer than it takes to find a deadlock. */
const LONG_MS = 3500;

if (!isMainThread && process.argv[2] === "late_worker") {
  pause(LONG_MS);
  lci.g_runtime_init_x().thread(5)();
  lci.post_send_x(0, BYTE).remote_thread(0)();
  lci.g_runtime_fina();
} else {
  lci.g_runtime_init_x().shared(process.argv[2] === "progress_thread")();
  run(lci.get_rank_me());
  lci.g_runtime_fina();
}

function run(me) {
  const scenarios = {
    crossed() {
      if (me === 0) lci.post_send_x(1, BYTE, 3).matching_policy("tag_only")();
      if (me < 2) lci.post_recv(1 - me, BYTE, 4);
    },
    computing() {
      if (me === 0) lci.post_recv(1, BYTE);
      else {
        pause(LONG_MS);
        lci.post_send(0, BYTE);
      }
    },
    limited() {
      if (me === 0) refuses("LCI_TIMEOUT", lci.post_recv_x(1, BYTE).timeout(LONG_MS));
    },
    late_worker() {
      new Worker(new URL(import.meta.url), { name: "late", argv: ["late_worker"] });
      lci.post_recv(0, BYTE);
    },
    outside() {
      if (me === 1) pause(60_000);
    },
    dropped() {
      for (let tag = 0; me === 0 && tag < 3; tag++) lci.post_send(1, BYTE, tag);
      if (me === 0) lci.post_am(1, BYTE, 77);
    },
    thrown_in_finalisation() {
      const id = lci.register_rcomp(lci.alloc_handler(() => assert.fail("from the handler")));
      if (me === 0) {
        assert.throws(lci.g_runtime_fina, /from the handler/);
        lci.post_send(1, BYTE);
      } else {
        pause(200);
        lci.post_am(0, BYTE, id);
        lci.post_recv(0, BYTE);
      }
    },
    progress_thread() {
      if (me === 0) lci.start_progress_thread();
      lci.barrier();
      if (me === 1) process.exit(0);
      refuses("LCI_PEER_FAILED", lci.post_recv_x(lci.ANY_SOURCE, BYTE).timeout(60_000));
    },
  };
  scenarios[process.argv[2]]();
}
