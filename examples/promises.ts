// lci run -n 2 examples/promises.ts
// Rank 1 serves requests until it is told to stop. Nobody calls progress().
import * as lci from "bun-lci";

lci.g_runtime_init();
if (lci.get_rank_me() === 1) {
  for (;;) {
    const { value, rank, tag } = await lci.recv_envelope(lci.ANY_SOURCE, lci.ANY_TAG);
    if (value === "stop") break;
    const samples = value as Float64Array;
    await lci.send_value(rank, { mean: samples.reduce((a, b) => a + b) / samples.length }, tag);
  }
} else {
  await lci.send_value(1, Float64Array.of(1, 2, 3), 7);
  const { mean } = (await lci.recv_value(1, 7)) as { mean: number };
  console.log(`mean ${mean}`);
  await lci
    .recv_value_x(1, 8)
    .timeout(50)()
    .catch((error) => console.log(error.code));
  await lci.send_value(1, "stop");
}
lci.g_runtime_fina();
