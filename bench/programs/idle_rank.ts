// Starts a rank, passes a message round a ring, and ends. Rank 0 prints the ranks' mean memory, and
// when the ring was closed.
const before = process.memoryUsage.rss();
const lci = await import("../../src/index.ts");
lci.g_runtime_init();
const [me, n] = [lci.get_rank_me(), lci.get_rank_n()];

/** Gives rank 0 the sums of all ranks' numbers. */
function sum_round_ring(own: number[]): number[] {
  const sums = new Float64Array(own.length);
  if (me > 0) lci.post_recv(me - 1, sums);
  lci.post_send(
    (me + 1) % n,
    sums.map((sum, at) => sum + own[at]),
  );
  if (me === 0) lci.post_recv(n - 1, sums);
  return [...sums];
}

sum_round_ring([0]);
const ready_at = Date.now();
const resident = process.memoryUsage.rss();
const [resident_mib, added_mib] = sum_round_ring([resident, resident - before]).map(
  (sum) => sum / n / 2 ** 20,
);
if (me === 0) console.log(JSON.stringify({ ready_at, resident_mib, added_mib }));
lci.g_runtime_fina();
