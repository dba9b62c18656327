// One thread's part in a graph: its instance, and the paths, memory and collectives that it has.
import * as lci from "../index.ts";
import { on_finalised } from "../layer/state.ts";
import { run_steps, type Steps } from "../layer/steps.ts";
import { NO_LIMITS } from "../layer/waiter.ts";
import type { PathTree } from "./collectives.ts";
import { Blocks } from "./graph_blocks.ts";
import {
  ENDPOINTS,
  type Graph,
  type GraphBuffer,
  type GraphCollective,
  type GraphInstance,
  type GraphPath,
  label_of,
  opposite,
} from "./graph_model.ts";
import { parse_interconnect } from "./interconnect.ts";
import type { NamedMemory } from "./named_memory.ts";
import { create } from "./operations.ts";
import type { Path, PathBuffer } from "./path.ts";
import type { Endpoint } from "./settings.ts";

const { invalid } = lci.idiom;

type Way = "outgoing" | "incoming";

/** A scatter's destination or a gather's source: its path, and its place among all `count`. */
export interface PathSpoke {
  readonly path: Path;
  readonly position: number;
  readonly count: number;
}

/** A thread's paths among the `count` of a one-to-one group, in the file's order. */
export interface PathLanes {
  /** Those that it is the source of. */
  readonly outgoing: readonly Path[];
  /** Those that it is the destination of. */
  readonly incoming: readonly Path[];
  readonly count: number;
}

/** This thread's part in a graph, from `join_graph`. It works with `using`. */
export class GraphMember extends lci.idiom.resource_with<Pick<GraphInstance, "group" | "index">>(
  "group",
  "index",
) {
  /** The whole graph. */
  readonly graph: Graph;
  /** The name of this thread's group. */
  readonly group: string;
  /** This thread's index in its group. */
  readonly index: number;
  /** How many instances its group has. */
  readonly count: number;
  /** Its paths, by their ids, in the file's order. */
  readonly paths: ReadonlyMap<number, Path> = new Map();
  readonly #instance: GraphInstance;
  /** Set when joining begins. */
  #blocks!: Blocks;
  #unwatch!: () => void;
  #memory: ReadonlyMap<string, NamedMemory> = new Map();

  /** @internal */
  constructor(graph: Graph, instance: GraphInstance, labels: lci.idiom.Labels) {
    super({ group: instance.group, index: instance.index }, labels);
    this.graph = graph;
    this.group = instance.group;
    this.index = instance.index;
    this.count = graph.groups.get(instance.group) as number;
    this.#instance = instance;
  }

  /** This thread's end of a path. */
  path(id: number): Path {
    const path = this.paths.get(id);
    if (path !== undefined) return path;
    throw this.#lack("path", `path ${id}`, [...this.paths.keys()]);
  }

  /** A `Buffer` of this process, which all its threads share. */
  memory(name: string): Uint8Array {
    const found = this.#memory.get(name);
    if (found !== undefined) return found.bytes;
    throw this.#lack("memory", `buffer "${name}"`, [...this.#memory.keys()]);
  }

  /** Its place in a `BARRIER` or `REDUCE`, for `path_barrier` and `path_reduce`. */
  tree(name: string): PathTree {
    const { outgoing, incoming } = this.#directed("tree", name, ["BARRIER", "REDUCE"]);
    return { parent: incoming[0] ?? null, children: outgoing };
  }

  /** Its paths in a `ONE2ONE`. */
  one_to_one(name: string): PathLanes {
    return this.#directed("one_to_one", name, ["ONE2ONE"]);
  }

  /** The paths of the source of a `SCATTER`, for `path_scatter_send`. */
  scatter_src(name: string): readonly Path[] {
    return this.#directed("scatter_src", name, ["SCATTER"], "outgoing").outgoing;
  }

  /** The path of a destination of a `SCATTER`, for `path_scatter_recv`. */
  scatter_dest(name: string): PathSpoke {
    return this.#spoke("scatter_dest", name, "SCATTER", "incoming");
  }

  /** The path of a source of a `GATHER`, for `path_gather_send`. */
  gather_src(name: string): PathSpoke {
    return this.#spoke("gather_src", name, "GATHER", "outgoing");
  }

  /** The paths of the destination of a `GATHER`, for `path_gather_recv`. */
  gather_dest(name: string): readonly Path[] {
    return this.#directed("gather_dest", name, ["GATHER"], "incoming").incoming;
  }

  /** Leaves the graph, unless that has been done, without waiting for the paths' other ends. */
  override [Symbol.dispose](): void {
    if (!this._freed) run_steps("leave_graph", NO_LIMITS, this._leave(false));
  }

  /** @internal All threads take their paths in the file's order, so none waits in a circle. */
  *_join(): Steps<this> {
    let has_joined = false;
    this.#blocks = Blocks.of(this.graph);
    this.#unwatch = on_finalised(() => (this._freed = true));
    try {
      yield* this.#blocks.open(this.graph, this.#instance);
      this.#memory = new Map(this.#blocks.by_name);
      for (const path of this.graph.paths) {
        const endpoint = ENDPOINTS.find((side) => path[side]?.instance === this.#instance);
        if (endpoint === undefined) continue;
        (this.paths as Map<number, Path>).set(path.id, yield* this.#create(path, endpoint));
      }
      has_joined = true;
      return this;
    } finally {
      // With no path made, the others have noticed nothing, and may be computing by the next try.
      if (!has_joined) this.#abandon(this.paths.size === 0);
    }
  }

  /** @internal */
  *_leave(with_peers: boolean): Steps<void> {
    const failures = [];
    this.#blocks.begin_leaving();
    try {
      for (const path of this.paths.values()) {
        try {
          if (!path._freed) yield* path._destroy(with_peers);
        } catch (error) {
          failures.push(error);
        }
      }
      yield* this.#blocks.close();
    } finally {
      this.#abandon();
    }
    if (failures.length > 0) throw failures[0];
  }

  #abandon(keeps_views = false): void {
    if (this._freed) return;
    this._freed = true;
    this.#unwatch();
    for (const path of this.paths.values()) path._abandon();
    this.#blocks.let_go(keeps_views);
  }

  #create(path: GraphPath, endpoint: Endpoint): Steps<Path> {
    const [end, other] = [path[endpoint] as NonNullable<GraphPath["A"]>, path[opposite(endpoint)]];
    const buffer_of = ({ size, block, offset }: GraphBuffer): PathBuffer =>
      block === null ? size : this.memory(block.name).subarray(offset, offset + size);
    const plan = {
      link: parse_interconnect(end.interconnect, (problem) => invalid("join_graph", problem)),
      endpoint,
      settings: end.settings,
      send_buffers: end.send_buffers.map(buffer_of),
      recv_buffers: end.recv_buffers.map(buffer_of),
    };
    if (other === null) return create(plan, {});
    const { rank, thread } = other.instance;
    return create(plan, { rank, thread }, `graph path ${path.id} ${plan.link.key}`);
  }

  #lack(method: string, what: string, known: (string | number)[]): lci.LciError {
    const problem = `${lci.idiom.named(label_of(this.#instance), this._name)} has no ${what}`;
    return invalid(method, `${problem}; it has ${known.join(", ") || "none"}`);
  }

  #collective(method: string, name: string, types: GraphCollective["type"][]): GraphCollective {
    const alike = this.graph.collectives.filter(({ type }) => types.includes(type));
    const found = alike.find((collective) => collective.name === name);
    if (found !== undefined) return found;
    const names = alike.map((collective) => collective.name).join(", ") || "none";
    throw invalid(method, `the graph has no ${types.join(" or ")} "${name}"; it has ${names}`);
  }

  #directed(
    method: string,
    name: string,
    types: GraphCollective["type"][],
    needed?: Way,
  ): PathLanes {
    const { links } = this.#collective(method, name, types);
    const mine = (side: (source: Endpoint) => Endpoint) =>
      links
        .filter(({ path, source }) => path[side(source)]?.instance === this.#instance)
        .map(({ path }) => this.path(path.id));
    const directed = {
      outgoing: mine((side) => side),
      incoming: mine(opposite),
      count: links.length,
    };
    const found = needed ? directed[needed] : [...directed.outgoing, ...directed.incoming];
    if (found.length > 0 || types[0] === "ONE2ONE") return directed;
    const role = { outgoing: "a source", incoming: "a destination", any: "part" }[needed ?? "any"];
    throw invalid(method, `${label_of(this.#instance)} is not ${role} of "${name}"`);
  }

  #spoke(method: string, name: string, type: "SCATTER" | "GATHER", way: Way): PathSpoke {
    const [path] = this.#directed(method, name, [type], way)[way];
    const { links } = this.#collective(method, name, [type]);
    const position = links.findIndex((link) => this.paths.get(link.path.id) === path);
    return { path, position, count: links.length };
  }
}
