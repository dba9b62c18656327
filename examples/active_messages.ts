// lci run -n 3 examples/active_messages.ts: every rank greets a handler on rank 0.
import * as lci from "bun-lci";

lci.g_runtime_init();
let greetings = 0;
const greet = lci.register_rcomp(lci.alloc_handler(() => greetings++));
lci.post_am(0, new TextEncoder().encode("hello"), greet);
if (lci.get_rank_me() === 0) {
  while (greetings < lci.get_rank_n()) lci.progress();
  console.log(`${greetings} greetings`);
}
lci.g_runtime_fina();
