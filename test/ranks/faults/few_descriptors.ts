// Leaves the library only as many descriptors as the argument says.
import { dlopen } from "bun:ffi";
import { closeSync, openSync } from "node:fs";
import * as lci from "../../../src/index.ts";

const RLIMIT_NOFILE = 7;
const LIMIT = 200n;
const libc = dlopen("libc.so.6", { setrlimit: { args: ["i32", "ptr"], returns: "i32" } });
libc.symbols.setrlimit(RLIMIT_NOFILE, BigUint64Array.of(LIMIT, LIMIT));
const taken = [];
try {
  for (;;) taken.push(openSync("/dev/null"));
} catch {
  for (const fd of taken.slice(0, Number(process.argv[2]))) closeSync(fd);
}
lci.g_runtime_init();
for (let rank = 0; rank < lci.get_rank_n(); rank++) lci.post_send(rank, new Uint8Array(1));
for (let rank = 0; rank < lci.get_rank_n(); rank++) lci.post_recv(rank, null);
lci.g_runtime_fina();
console.log("finalised");
