// A graph's blocks in one thread. Each is allocated by a thread of its process, and opened by the
// rest, so its owner has to answer them when they join and to outlast them when they leave. Threads
// may join and leave any number of times, so a block lasts for as long as any of them has it open.
import { createHash } from "node:crypto";
import * as lci from "../index.ts";
import { layer_id } from "../layer/ids.ts";
import { per_runtime } from "../layer/state.ts";
import type { Steps } from "../layer/steps.ts";
import { is_shareable } from "./devices.ts";
import type { Graph, GraphBlock, GraphInstance } from "./graph_model.ts";
import { allocate_block, list_block, type NamedMemory, open_block } from "./named_memory.ts";

const NOTHING = new Uint8Array(0);

const layer_state = per_runtime(() => ({
  /** By name: those that are joined, or are kept for the next join. */
  known: new Map<string, Blocks>(),
  /** Nothing is ever received through it. */
  engine: lci.alloc_matching_engine_x().uid(layer_id("path"))(),
  ignored: lci.alloc_counter(),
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

/** What the program's allocator gives, if the block has one. */
function own_memory({ name, size, where, allocator }: GraphBlock, is_shared: boolean) {
  if (allocator === undefined) return undefined;
  const bytes = allocator.alloc(size, name);
  const free = () => allocator.free?.(bytes, name);
  const refusal = (problem: string) =>
    lci.idiom.invalid("join_graph", `the allocator "${where}" gave the buffer ${name} ${problem}`);
  if (!(bytes instanceof Uint8Array)) throw refusal("no Uint8Array");
  if (bytes.length === size && (!is_shared || is_shareable(bytes))) return { bytes, free };
  const problem =
    bytes.length === size
      ? "memory that other threads cannot map; take it from alloc_memory"
      : `${bytes.length} bytes, not ${size}`;
  free();
  throw refusal(problem);
}

export class Blocks {
  readonly by_name = new Map<string, NamedMemory>();
  readonly #state = layer_state();
  /** The same in every thread that has this graph. */
  readonly #name: string;
  readonly #owned: NamedMemory[] = [];
  /** The indexes of the other threads of the process, until they finalise or die. */
  readonly #siblings = new Set<number>();
  readonly #watches: (() => void)[] = [];
  is_joined = false;
  /** Set while this thread has left, and its blocks stay for those that have joined again. */
  #lingering: AbortController | undefined;

  private constructor(name: string) {
    this.#name = name;
  }

  static of(graph: Graph): Blocks {
    const { known } = layer_state();
    const layout = JSON.stringify([
      graph.blocks.map(({ allocator: _, ...block }) => block),
      graph.processes,
      graph.paths.map(({ id }) => id),
    ]);
    let name = createHash("sha256").update(layout).digest("hex");
    while (known.get(name)?.is_joined) name += "+";
    const blocks = known.get(name) ?? new Blocks(name);
    known.set(name, blocks);
    blocks.is_joined = true;
    blocks.#stop_lingering();
    return blocks;
  }

  *open(graph: Graph, { rank, thread }: GraphInstance): Steps<void> {
    const owners = owners_of(graph);
    const here = graph.blocks.filter((block) => block.rank === rank);
    const job_name = ({ name }: GraphBlock) => `graph ${this.#name} ${name}`;
    for (const block of here.filter((block) => (owners.get(block) ?? 0) === thread)) {
      if (this.by_name.has(block.name)) continue;
      const memory = allocate_block(
        job_name(block),
        block.size,
        own_memory(block, graph.processes[rank].length > 1),
      );
      memory._on_close = () => this.#free_if_unused();
      this.#owned.push(memory);
      this.by_name.set(block.name, memory);
    }
    for (const block of this.#owned) list_block(block, true);
    if (this.#owned.length > 0 && this.#watches.length === 0)
      for (const other of graph.processes[rank]) if (other.thread !== thread) this.#watch(other);
    for (const block of here.filter(({ name }) => !this.by_name.has(name))) {
      const owner = { rank, thread: owners.get(block) ?? 0 };
      this.by_name.set(block.name, yield* open_block("join_graph", job_name(block), owner));
    }
    yield { is_over: () => this.#siblings_that((state) => state === undefined).length === 0 };
  }

  /** A thread that joins again from now on waits for this one's next join. */
  begin_leaving(): void {
    for (const block of this.#owned) list_block(block, false);
  }

  /** One that has joined again may be waiting for this thread to do so too, and is not waited for. */
  *close(): Steps<void> {
    this.#free_views();
    yield { is_over: () => this.#siblings_that((state) => state === "open").length === 0 };
    this.#linger();
  }

  /** Others may still use the blocks of this thread, so those stay for its next join. */
  let_go(keeps_views: boolean): void {
    this.is_joined = false;
    if (!keeps_views) this.#free_views();
    if (this.#lingering === undefined) for (const block of this.#owned) list_block(block, true);
  }

  #watch({ rank, thread }: GraphInstance): void {
    const forget = () => void this.#siblings.delete(thread);
    this.#siblings.add(thread);
    this.#watches.push(lci.idiom.watch_peer(rank, thread, forget, forget));
  }

  /** Finalisation would free the blocks. It waits for a synchronous send, until its target finalises too. */
  #linger(): void {
    const { engine, ignored } = this.#state;
    this.#lingering = new AbortController();
    const send = lci.post_send_x(lci.get_rank_me(), NOTHING, 0, ignored).matching_engine(engine);
    send.synchronous(true).allow_retry(false).signal(this.#lingering.signal);
    for (const thread of this.#siblings_that((state) => state === "reopened"))
      send.remote_thread(thread)();
    this.#free_if_unused();
  }

  #stop_lingering(): void {
    if (this.#lingering === undefined) return;
    this.#lingering.abort();
    this.#lingering = undefined;
    // To the next join, those that are ahead have joined once, and the others not yet.
    for (const { _openers } of this.#owned)
      for (const [thread, state] of _openers) {
        if (state === "closed") _openers.delete(thread);
        else _openers.set(thread, "open");
      }
  }

  #free_if_unused(): void {
    if (!this.#lingering || this.#siblings_that((state) => state === "reopened").length > 0) return;
    this.#lingering.abort();
    this.#state.known.delete(this.#name);
    for (const stop of this.#watches) stop();
    for (const block of this.#owned.splice(0)) block[Symbol.dispose]();
  }

  #free_views(): void {
    for (const [name, block] of this.by_name) {
      if (this.#owned.includes(block)) continue;
      block[Symbol.dispose]();
      this.by_name.delete(name);
    }
  }

  /** Those that are in such a state with any of this thread's blocks. */
  #siblings_that(is_so: (state: string | undefined) => boolean): number[] {
    return [...this.#siblings].filter((thread) =>
      this.#owned.some(({ _openers }) => is_so(_openers.get(thread))),
    );
  }
}
