// Two ranks trade a million messages, blocking and promised in turn, and report their memory.
import * as lci from "../../src/index.ts";

const WARM_UP = 200_000;
const MESSAGES = 1_000_000;
const WINDOW = 50;

lci.g_runtime_init();
const me = lci.get_rank_me();

/** Every message has a new array and a new builder, so whatever is kept of one adds up. */
function post() {
  return (me === 0 ? lci.post_send_x : lci.post_recv_x)(1 - me, new Uint8Array(8));
}

/** The most resident memory of either rank, in MiB. */
async function peak_after(messages: number): Promise<number> {
  for (let sent = 0; sent < messages; sent += 2 * WINDOW) {
    for (let count = 0; count < WINDOW; count++) post()();
    await Promise.all(Array.from({ length: WINDOW }, () => post().promise()));
    lci.barrier();
  }
  const own = process.resourceUsage().maxRSS / 1024;
  const [other] = await Promise.all([lci.recv_value(1 - me), lci.send_value(1 - me, own)]);
  return Math.max(own, other as number);
}

const figures = { warm_mib: await peak_after(WARM_UP), end_mib: await peak_after(MESSAGES) };
if (me === 0) console.log(JSON.stringify(figures));
lci.g_runtime_fina();
