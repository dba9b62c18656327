// Prints more than a pipe holds from each thread, then ends with no turn of any event loop.
import * as lci from "../../src/index.ts";

lci.g_runtime_init();
const thread = lci.get_thread_me();
if (thread === 0) lci.post_recv(0, null);
for (let line = 0; line < 2000; line++) console.log(`thread ${thread} µ ${"x".repeat(200)}`);
if (thread === 0) lci.abort(3);
lci.post_send_x(0, new Uint8Array(1)).remote_thread(0)();
lci.g_runtime_fina();
