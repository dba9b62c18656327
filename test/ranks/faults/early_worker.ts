// A Worker is made before the library is loaded, and joins late.
import { Worker } from "node:worker_threads";

new Worker(new URL("./waits.ts", import.meta.url), { argv: ["late_worker"] });
const lci = await import("../../../src/index.ts");
lci.g_runtime_init();
lci.post_recv(0, null);
lci.g_runtime_fina();
