// lci run -n 4 examples/mailbox/many_senders.ts: all ranks append readings to one mailbox on rank 0.
import * as lci from "bun-lci";
import * as mailbox from "bun-lci/mailbox";

const READINGS = 0x11ff_0011;
const [EACH, BATCH] = [1000, 250];

lci.g_runtime_init();
const [me, senders] = [lci.get_rank_me(), lci.get_rank_n() - 1];
if (me > 0) {
  const reading = new Float64Array(1);
  const put = mailbox.put_x(0, READINGS, reading).confirm(false);
  for (reading[0] = 1; reading[0] <= EACH; reading[0]++) put();
  mailbox.flush(0);
} else {
  using window = mailbox.open_window_x(READINGS, BATCH).unit("operations").placement("append")();
  mailbox.post_buffer(window, new Float64Array(BATCH));
  mailbox.post_buffer(window, new Float64Array(BATCH));
  const sums = Array<number>(senders).fill(0);
  for (let left = senders * EACH; left > 0; left -= BATCH) {
    const { buffer, pieces } = mailbox.wait_buffer(window);
    for (const { rank, offset } of pieces) sums[rank - 1] += (buffer as Float64Array)[offset / 8];
    mailbox.post_buffer(window, buffer);
  }
  console.log(`${mailbox.get_epoch(window)} buffers; sums by sender: ${sums.join(" ")}`);
}
lci.g_runtime_fina();
