// lci run -n 4 examples/collectives.ts
import * as lci from "bun-lci";

lci.g_runtime_init();
const [me, n] = [lci.get_rank_me(), lci.get_rank_n()];

const { steps } = await lci.broadcast_value(me === 0 ? { steps: 100_000 } : undefined, 0);
const area = new Float64Array(1);
for (let step = me; step < steps; step += n) area[0] += 4 / (1 + ((step + 0.5) / steps) ** 2);
lci.allreduce(area, area, "sum");

const team = lci.team_split(me % 2);
const members = new Int32Array(team.rank_n);
await lci.allgather_x(Int32Array.of(me), members).team(team).promise();

if (me === 0) console.log(`pi is ${(area[0] / steps).toFixed(6)}; my team is ${members}`);
lci.g_runtime_fina();
