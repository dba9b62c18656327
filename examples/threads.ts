// lci run -n 2 -t 3 examples/threads.ts
// Rank 0 hands out numbers. On rank 1 they land in one queue, from which every thread takes work.
import * as lci from "bun-lci";

const COUNT = 1000;
const WORK = 0;

lci.g_runtime_init();
const [me, thread, threads] = [lci.get_rank_me(), lci.get_thread_me(), lci.get_thread_n()];

if (me === 0 && thread === 0) {
  for (let number = 0; number < COUNT; number++) lci.post_am(1, Float64Array.of(number), WORK);
  for (let other = 0; other < threads; other++) lci.post_am(1, new Uint8Array(0), WORK);
  let total = 0;
  for (let other = 0; other < threads; other++) total += (await lci.recv_value(1)) as number;
  console.log(`the squares add up to ${total}`);
} else if (me === 1) {
  let work: lci.CompletionQueue;
  if (thread === 0) {
    work = lci.alloc_cq_x().shared(true)();
    lci.register_rcomp_x(work).rcomp(WORK)();
    for (let other = 1; other < threads; other++)
      await lci.send_value_x(me, lci.share(work)).remote_thread(other)();
  } else {
    work = lci.attach(await lci.recv_value(me));
  }
  let sum = 0;
  for await (const { buffer, size } of work) {
    if (size === 0) break;
    sum += new Float64Array((buffer as Uint8Array).buffer)[0] ** 2;
  }
  await lci.send_value_x(0, sum).remote_thread(0)();
}
lci.g_runtime_fina();
