// Fits a linear model by asynchronous gradient descent. An actor holds the weights, and each shard
// of the data stays on the worker that made it.
//   lci run -n 2 -t 2 examples/parameter_server.ts --shards 8
import * as lci from "bun-lci";
import {
  type ActorHandle,
  define_actor,
  define_task,
  run_tasks,
  spawn,
  spawn_actor,
  spawn_x,
} from "bun-lci/tasks";
import { read_flags, require_integer } from "./flags.ts";

const { shards, steps } = read_flags({ shards: 4, steps: 100 });
require_integer("--shards", shards, 1, 1000);
require_integer("--steps", steps, 1, 1e6);

const TRUE_WEIGHTS = [2, -3, 0.5];
const SAMPLES_PER_SHARD = 200;

type Sample = { x: number[]; y: number };

const dot = (a: number[], b: number[]) => a.reduce((sum, value, at) => sum + value * b[at], 0);

class Parameters {
  readonly #rate: number;
  #weights = TRUE_WEIGHTS.map(() => 0);

  constructor(rate: number) {
    this.#rate = rate;
  }

  read(): number[] {
    return this.#weights;
  }

  descend(gradient: number[]): number[] {
    this.#weights = this.#weights.map((weight, at) => weight - this.#rate * gradient[at]);
    return this.#weights;
  }
}

const Server = define_actor("Parameters", Parameters);

const make_shard = define_task("make_shard", (shard: number): Sample[] =>
  Array.from({ length: SAMPLES_PER_SHARD }, (_, index) => {
    const x = TRUE_WEIGHTS.map((_, at) => Math.sin((shard * SAMPLES_PER_SHARD + index) * (at + 1)));
    return { x, y: dot(x, TRUE_WEIGHTS) };
  }),
);

const train = define_task("train", async (samples: Sample[], server: ActorHandle<Parameters>) => {
  let weights = await server.read();
  for (let step = 0; step < steps; step++) {
    const errors = samples.map(({ x, y }) => (dot(x, weights) - y) / samples.length);
    const gradient = weights.map((_, at) =>
      dot(
        errors,
        samples.map(({ x }) => x[at]),
      ),
    );
    weights = await server.descend(gradient);
  }
});

lci.g_runtime_init();
await run_tasks(async () => {
  const server = await spawn_actor(Server, 0.5 / shards);
  const data = Array.from({ length: shards }, (_, shard) =>
    spawn_x(make_shard, shard).keep(true)(),
  );
  await Promise.all(data.map((shard) => spawn(train, shard, server)));
  console.log("weights", ...(await server.read()).map((weight) => weight.toFixed(3)));
});
lci.g_runtime_fina();
