// Unbalanced Tree Search: counts a random tree whose shape nobody can foresee, by work stealing.
//   lci run -n 2 -t 2 examples/uts.ts -t 1 -a 3 -d 10 -b 4 -r 19
//   lci run -n 2 -t 2 examples/uts.ts -t 0 -b 2000 -q 0.124875 -m 8 -r 42
import * as lci from "bun-lci";
import { define_task, finish, run_tasks, spawn, spawn_x } from "bun-lci/tasks";
import { halves, NODES_PER_TASK, root_of, type Tally, total, walk } from "../src/bench/uts_tree.ts";
import { read_flags, refuse, require_integer } from "./flags.ts";

const tree = read_flags({ t: 1, a: 0, d: 6, b: 4, r: 0, q: 0.234375, m: 4 });
if (![0, 1].includes(tree.t)) refuse("-t must be 0 (binomial) or 1 (geometric)");
if (![0, 2, 3].includes(tree.a)) refuse("-a must be 0 (linear), 2 (cyclic) or 3 (fixed)");
if (tree.b < 0 || tree.b > 1e7) refuse("-b must be from 0 to 10000000");
if (tree.q < 0 || tree.q > 1) refuse("-q must be from 0 to 1");
require_integer("-d", tree.d, 1, 2 ** 31 - 1);
require_integer("-r", tree.r, -(2 ** 31), 2 ** 32 - 1);
require_integer("-m", tree.m, 0, 1e7);

// Each thread runs this script, so each has a tally of its own.
const mine: Tally = { nodes: 0, depth: 0, leaves: 0 };

const search = define_task("search", (nodes: Int32Array): void => {
  for (const half of halves(walk(tree, nodes, mine, NODES_PER_TASK))) spawn(search, half);
});
const report = define_task("report", () => mine);

lci.g_runtime_init();
await run_tasks(async () => {
  const began = performance.now();
  await finish(() => spawn(search, root_of(tree)));
  const seconds = (performance.now() - began) / 1000;

  const threads = lci.get_thread_n();
  const workers = Array.from({ length: lci.get_rank_n() * threads }, (_, index) => ({
    rank: Math.floor(index / threads),
    thread: index % threads,
  }));
  const tallies = await Promise.all(
    workers.map(({ rank, thread }) => spawn_x(report).rank(rank).thread(thread)()),
  );
  const { nodes, depth, leaves } = total(tallies);
  console.log(`nodes ${nodes}, depth ${depth}, leaves ${leaves}, in ${seconds.toFixed(3)} s`);
  for (const [index, { rank, thread }] of workers.entries()) {
    const share = tallies[index].nodes;
    console.log(
      `rank ${rank} thread ${thread}: ${share} nodes, ${((100 * share) / nodes).toFixed(1)}%`,
    );
  }
});
lci.g_runtime_fina();
