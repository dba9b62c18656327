// After each blocking call, rank 0 stays out of the library until rank 1 has seen the effect.
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as lci from "../../../src/index.ts";
import * as streams from "../../../src/stream/index.ts";
import { compute_until, pattern, same } from "../../support/kit.ts";

const pause = new Int32Array(new SharedArrayBuffer(4));
let steps = 0;

function hand_over() {
  const flag = join(process.argv[2], String(steps++));
  if (lci.get_rank_me() === 1) writeFileSync(flag, "");
  else compute_until(() => Atomics.wait(pause, 0, 0, 1) && existsSync(flag), 30_000);
}

lci.g_runtime_init();
const computes = lci.get_rank_me() === 0;
const stream = computes ? streams.accept(streams.listen()) : streams.connect(0);
hand_over();
for (const size of [1, 16_000, 200_000, 5_000_000]) {
  if (computes) streams.send(stream, pattern(size, 1));
  else same(streams.recv_x(stream, new Uint8Array(size)).wait_all(true)().buffer, pattern(size, 1));
  hand_over();
}
if (computes) streams.close(stream);
else streams.recv(stream, null);
hand_over();
lci.g_runtime_fina();
console.log("finalised");
