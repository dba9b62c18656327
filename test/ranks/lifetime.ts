// Nobody finalises. Rank 0 must stay for its promise, and then both must end by themselves.
import * as lci from "../../src/index.ts";

lci.g_runtime_init_x().shared(true)();
lci.post_recv(1 - lci.get_rank_me(), null, 1, lci.alloc_cq());
if (lci.get_rank_me() === 0) {
  lci.recv_value(1).then((value) => {
    console.log(value);
    return lci.send_value(1, "heard");
  });
} else {
  lci.start_progress_thread();
  setTimeout(async () => {
    await lci.send_value(0, "late");
    await lci.recv_value(0);
  }, 300);
}
