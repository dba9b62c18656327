// Joining and leaving a graph.
import * as lci from "../index.ts";
import { define_operation } from "../layer/operation.ts";
import { stepping } from "../layer/steps.ts";
import { load_graph } from "./graph_file.ts";
import { shape_of } from "./graph_job.ts";
import { GraphMember } from "./graph_member.ts";
import type { Graph, GraphInstance } from "./graph_model.ts";

const { builder_of, check, invalid, LIMIT_PARAMS, param } = lci.idiom;

const JOINING = {
  /** From `load_graph`, if not the graph that `lci run --graph` names. */
  graph: param.optional<[graph?: Graph]>({
    accepts: (value) => (value as Partial<Graph> | null)?.groups instanceof Map,
    expected: "a graph from load_graph",
  }),
  ...lci.idiom.LABELS,
  ...LIMIT_PARAMS,
};
const LEAVING = {
  /** From `join_graph`. */
  member: param.required<[member: GraphMember]>(check.instance(GraphMember, "a graph's member")),
  ...LIMIT_PARAMS,
};

function instance_here(graph: Graph): GraphInstance {
  const { ranks, threads } = shape_of(graph);
  const [rank_n, thread_n] = [lci.get_rank_n(), lci.get_thread_n()];
  if (rank_n !== ranks || thread_n < threads) {
    const problem = `${graph.file} needs -n ${ranks} -t ${threads}, and the job has -n ${rank_n} -t ${thread_n}`;
    throw invalid("join_graph", `${problem}; start it with \`lci run --graph FILE\``);
  }
  const instance = graph.processes[lci.get_rank_me()][lci.get_thread_me()];
  if (instance !== undefined) return instance;
  // Every rank has the same number of threads, and the graph has no work for this one.
  lci.g_runtime_fina();
  process.exit(0);
}

/**
 * Finds this thread's instance, and makes its memory and paths. Every thread of the job calls it. One
 * that the graph gives no instance, as its process has fewer than another, finalises and ends here.
 */
export const join_graph = define_operation("join_graph", {
  params: JOINING,
  positional: ["graph"],
  ...stepping<typeof JOINING, GraphMember>("join_graph", ({ graph = load_graph(), ...labels }) =>
    new GraphMember(graph, instance_here(graph), labels)._join(),
  ),
});
/** Destroys this thread's paths. If it holds a `Buffer`, it waits for its process's other threads. */
export const leave_graph = define_operation("leave_graph", {
  params: LEAVING,
  positional: ["member"],
  ...stepping<typeof LEAVING, void>("leave_graph", ({ member }) => {
    if (!member._freed) return member._leave(true);
    throw new lci.LciError("LCI_FREED", "this thread has left the graph already", {
      operation: "leave_graph",
    });
  }),
});

/** The builder of {@link join_graph}. */
export const join_graph_x = builder_of(join_graph);
/** The builder of {@link leave_graph}. */
export const leave_graph_x = builder_of(leave_graph);
