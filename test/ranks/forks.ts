// A rank's own child is no rank, though `fork` hands it the rank's flags and variables.
import { fork } from "node:child_process";
import { fileURLToPath } from "node:url";
import * as lci from "../../src/index.ts";

lci.g_runtime_init();
if (process.argv[2] === "child") console.log(`child of ${lci.get_rank_n()}`);
else if (lci.get_rank_me() === 0) fork(fileURLToPath(import.meta.url), ["child"]);
lci.g_runtime_fina();
