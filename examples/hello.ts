// lci run -n 2 examples/hello.ts
import * as lci from "bun-lci";

lci.g_runtime_init();
const me = lci.get_rank_me();
const inbox = new Float64Array(2);
lci.post_send_x(1 - me, Float64Array.of(me, Math.PI)).tag(7)();
lci.post_recv(1 - me, inbox, 7);
console.log(`rank ${me} heard from rank ${inbox[0]}`);
lci.g_runtime_fina();
