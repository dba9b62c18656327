import * as lci from "../../src/index.ts";

lci.g_runtime_init();
for (let line = 0; line < 20_000; line++)
  console.log(`${lci.get_rank_me()} ${line}`.padEnd(100, "."));
lci.g_runtime_fina();
