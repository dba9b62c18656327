// Every rank sends every rank a small and a large message, and tells what it had to do in chunks.
import * as lci from "../../../src/index.ts";
import { pattern, same } from "../../support/kit.ts";

lci.g_runtime_init();
const [me, ranks] = [
  lci.get_rank_me(),
  Array.from({ length: lci.get_rank_n() }, (_, rank) => rank),
];
for (const size of [3000, 2 ** 22]) {
  const sent = ranks.map((rank) => lci.post_send_x(rank, pattern(size, me)).promise());
  const received = ranks.map(async (rank) =>
    same((await lci.post_recv_x(rank, null).promise()).buffer, pattern(size, rank)),
  );
  await Promise.all([...sent, ...received]);
}
if (me === 0) console.log(`chunked ${lci.get_stats().chunked}, uid ${process.getuid()}`);
lci.g_runtime_fina();
console.log("finalised");
