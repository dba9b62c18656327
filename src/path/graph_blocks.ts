// A graph's blocks in one thread. Each is allocated by a thread of its process, and opened by the
// rest, so its owner has to answer them when they join and to outlast them when they leave.
import * as lci from "../index.ts";
import { per_runtime } from "../layer/state.ts";
import type { Steps } from "../layer/steps.ts";
import type { Graph, GraphBlock, GraphInstance } from "./graph_model.ts";
import { allocate_block, type NamedMemory, open_block } from "./named_memory.ts";

const history = per_runtime(() => ({
  /** How often this thread has joined a graph, which keeps the names of each time apart. */
  joins: 0,
  /** Of a join that gave up unnoticed. The others still wait for it, so the next one resumes it. */
  interrupted: undefined as Blocks | undefined,
}));

/** The first thread that receives into each block, or else sends from it: peers reach it fastest. */
function owners_of({ paths }: Graph): Map<GraphBlock | null, number> {
  const owners = new Map<GraphBlock | null, number>();
  const ends = paths.flatMap(({ A, B }) => [A, B].filter((end) => end !== null));
  for (const way of ["recv_buffers", "send_buffers"] as const) {
    for (const end of ends)
      for (const { block } of end[way]) owners.set(block, owners.get(block) ?? end.instance.thread);
  }
  return owners;
}

export class Blocks {
  readonly #history = history();
  readonly #serial = this.#history.joins++;
  readonly #layout: string;
  readonly by_name = new Map<string, NamedMemory>();
  readonly #owned: NamedMemory[] = [];
  /** The other threads of the process, as long as they live. */
  readonly #siblings = new Set<string>();
  readonly #watches: (() => void)[] = [];

  private constructor(layout: string) {
    this.#layout = layout;
  }

  static of({ blocks }: Graph): Blocks {
    const [here, layout] = [history(), JSON.stringify(blocks)];
    const { interrupted } = here;
    here.interrupted = undefined;
    if (interrupted !== undefined && interrupted.#layout === layout) return interrupted;
    interrupted?.let_go();
    return new Blocks(layout);
  }

  *open(graph: Graph, { rank, thread }: GraphInstance): Steps<void> {
    const owners = owners_of(graph);
    const here = graph.blocks.filter((block) => block.rank === rank);
    const job_name = ({ name }: GraphBlock) => `graph ${this.#serial} ${name}`;
    for (const block of here.filter((block) => (owners.get(block) ?? 0) === thread)) {
      if (this.by_name.has(block.name)) continue;
      this.#owned.push(allocate_block(job_name(block), block.size));
      this.by_name.set(block.name, this.#owned[this.#owned.length - 1]);
    }
    for (const other of this.#owned.length > 0 ? graph.processes[rank] : []) {
      if (other.thread === thread) continue;
      const key = `${rank} ${other.thread}`;
      this.#siblings.add(key);
      this.#watches.push(
        lci.idiom.watch_peer(rank, other.thread, () => this.#siblings.delete(key)),
      );
    }
    for (const block of here.filter(({ name }) => !this.by_name.has(name))) {
      const owner = { rank, thread: owners.get(block) ?? 0 };
      this.by_name.set(block.name, yield* open_block("join_graph", job_name(block), owner));
    }
    yield { is_over: () => this.#all_are((state) => state !== undefined) };
  }

  *close(): Steps<void> {
    this.#free_views();
    yield { is_over: () => this.#all_are((state) => state === "gone") };
    for (const block of this.#owned) block[Symbol.dispose]();
  }

  /** Keeps all for the next join. */
  interrupt(): void {
    for (const stop of this.#watches.splice(0)) stop();
    this.#history.interrupted?.let_go();
    this.#history.interrupted = this;
  }

  /** Leaves alone the blocks that others may still use. */
  let_go(): void {
    this.#free_views();
    for (const stop of this.#watches) stop();
  }

  #free_views(): void {
    for (const block of this.by_name.values())
      if (!this.#owned.includes(block)) block[Symbol.dispose]();
  }

  #all_are(is_so: (state: string | undefined) => boolean): boolean {
    const siblings = [...this.#siblings];
    return this.#owned.every(({ _openers }) => siblings.every((key) => is_so(_openers.get(key))));
  }
}
