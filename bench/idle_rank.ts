// Starts and ends a rank, and prints the MiB that the library added to the process.
const before = process.memoryUsage.rss();
const lci = await import("../src/index.ts");
lci.g_runtime_init();
lci.barrier();
if (lci.get_rank_me() === 0) console.log((process.memoryUsage.rss() - before) / 2 ** 20);
lci.g_runtime_fina();
