// Rank 0 survives peers that die before, during and after first contact. Run with -n 4 --keep-going.
// Arguments: the route, and an empty folder.
import assert from "node:assert/strict";
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as lci from "../../../src/index.ts";
import { pattern, refuses, same, until } from "../../support/kit.ts";

const [BUSY, UNMET, STOPPED] = [1, 2, 3];
const [route, folder] = process.argv.slice(2);
const PID_FILE = join(folder, "stopped");
const LARGE = pattern(2 ** 22, 1);
const die = () => process.kill(process.pid, "SIGKILL");

function progress_for(ms) {
  const end = performance.now() + ms;
  lci.progress_until(() => performance.now() > end);
}

lci.g_runtime_init();
const me = lci.get_rank_me();
if (me === UNMET) die();
if (me === STOPPED) {
  writeFileSync(`${PID_FILE}.new`, String(process.pid));
  renameSync(`${PID_FILE}.new`, PID_FILE);
  process.kill(process.pid, "SIGSTOP");
}
if (me === BUSY) {
  lci.post_send(0, lci.post_recv(0, null).buffer);
  lci.progress_until(() => lci.probe(0, 0).is_done());
  lci.post_recv(0, new Uint8Array(LARGE.length), 0, lci.alloc_counter());
  die();
}

refuses("LCI_PEER_FAILED", () => lci.post_send(UNMET, LARGE));

lci.progress_until(() => existsSync(PID_FILE));
const queue = lci.alloc_cq();
lci.post_send_x(STOPPED, LARGE, 0, queue).allow_retry(false)();
assert.equal(lci.get_route(STOPPED), route);
progress_for(300);
process.kill(Number(readFileSync(PID_FILE, "utf8")), "SIGKILL");
assert.equal(until(() => lci.cq_pop(queue)).error.code, "LCI_PEER_FAILED");

lci.post_send(BUSY, pattern(100_000, 2));
same(lci.post_recv(BUSY, null).buffer, pattern(100_000, 2));
assert.equal(lci.get_route(BUSY), route);
refuses("LCI_PEER_FAILED", () => {
  for (;;) lci.post_send(BUSY, LARGE);
});

lci.post_send_x(0, pattern(100_000, 3), 0, queue).allow_retry(false)();
same(lci.post_recv(0, null).buffer, pattern(100_000, 3));
lci.g_runtime_fina();
console.log("finalised");
