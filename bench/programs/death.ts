// lci run -n 2 --keep-going: how long a blocked receive takes to learn that its peer was killed.
import * as lci from "../../src/index.ts";

lci.g_runtime_init();
const [, pid] = (await lci.allgather_value(process.pid)) as number[];
if (lci.get_rank_me() === 1) await lci.recv_value(0);
const start = performance.now();
process.kill(pid, "SIGKILL");
try {
  lci.post_recv(1, null);
} catch {
  console.log(JSON.stringify({ ms: performance.now() - start }));
}
lci.g_runtime_fina();
