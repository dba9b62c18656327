// What `lci info` runs on two ranks to try a backend. It prints the route, or why there is none,
// as a line of JSON.
import * as lci from "../../index.ts";

const SIZE = 100_000;

try {
  lci.g_runtime_init();
  const me = lci.get_rank_me();
  const bytes = new Uint8Array(SIZE).fill(me + 1);
  if (me === 0) lci.post_recv(1, bytes);
  else lci.post_send(0, bytes);
  if (bytes.some((byte) => byte !== 2)) throw new Error("a message arrived damaged");
  if (me === 0) console.log(JSON.stringify({ route: lci.get_route(1) }));
  lci.g_runtime_fina();
} catch (error) {
  // The cause is the library's own reason, without the advice to run `lci info`.
  const { message, cause } = error as Error;
  console.log(JSON.stringify({ reason: cause instanceof Error ? cause.message : message }));
  process.exit(1);
}
