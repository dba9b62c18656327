// A graph in words, and as a drawing for Graphviz.
import { ENDPOINTS, type Graph, type GraphEnd, type GraphPath, label_of } from "./graph_model.ts";

function counted(count: number, one: string, many = `${one}s`): string {
  return `${count} ${count === 1 ? one : many}`;
}

function kind_of({ A, B }: GraphPath): string {
  return ((A ?? B) as GraphEnd).interconnect.split(" ")[0];
}

function describe_end({ instance, interconnect, send_buffers, recv_buffers }: GraphEnd): string {
  const [sends, receives] = [send_buffers, recv_buffers].map((buffers) =>
    buffers.map(({ size, block, offset }) => (block ? `${size}@${block.name}:${offset}` : size)),
  );
  const ways = `sends ${sends.join(" ") || "-"}, receives ${receives.join(" ") || "-"}`;
  return `${label_of(instance)}, ${interconnect}, ${ways}`;
}

export function summary_of({ groups, processes, blocks, paths, collectives }: Graph): string {
  const totals = [
    counted(groups.size, "group"),
    counted(processes.length, "process", "processes"),
    counted(processes.flat().length, "thread"),
    counted(blocks.length, "buffer"),
    counted(paths.length, "path"),
    counted(collectives.length, "collective"),
  ];
  return [
    totals.join(", "),
    ...[...groups].map(([name, count]) => `group ${name}: ${counted(count, "instance")}`),
    ...processes.map((threads, rank) => `process ${rank}: ${threads.map(label_of).join(" ")}`),
    ...blocks.map(
      ({ name, size, rank, where }) =>
        `buffer ${name}: ${size} bytes in process ${rank}${where ? `, from the program's allocator ${JSON.stringify(where)}` : ""}`,
    ),
    ...paths.flatMap((path) =>
      ENDPOINTS.map((endpoint) => {
        const end = path[endpoint];
        return `path ${path.id} ${endpoint}: ${end === null ? "-" : describe_end(end)}`;
      }),
    ),
    ...collectives.map(({ name, type, links }) => {
      const sources = links.map(({ path, source }) => `${path.id}:${source}`);
      return `collective ${name}: ${type} over ${sources.join(" ")}`;
    }),
  ].join("\n");
}

export function dot_of({ processes, paths, collectives }: Graph): string {
  // Names hold no control characters, so JSON's escapes are also Graphviz's.
  const quoted = JSON.stringify;
  const uses = new Map(paths.map((path) => [path, new Set<string>()]));
  for (const { name, links } of collectives)
    for (const { path } of links) uses.get(path)?.add(name);
  const clusters = processes.flatMap((threads, rank) => [
    `  subgraph cluster_${rank} {`,
    `    label="process ${rank}";`,
    ...threads.map((instance) => `    ${quoted(label_of(instance))};`),
    "  }",
  ]);
  const edges = paths.flatMap((path) => {
    const { id, A, B } = path;
    const outside = `"outside ${id}"`;
    const [from, to] = [A, B].map((end) => (end ? quoted(label_of(end.instance)) : outside));
    const forward = (A?.send_buffers ?? B?.recv_buffers)?.length;
    const back = (B?.send_buffers ?? A?.recv_buffers)?.length;
    const direction = forward && back ? "both" : forward ? "forward" : "back";
    const label = quoted([`${id}: ${kind_of(path)}`, ...(uses.get(path) ?? [])].join("\n"));
    const edge = `  ${from} -> ${to} [label=${label}, dir=${direction}];`;
    return A && B ? [edge] : [`  ${outside} [shape=point];`, edge];
  });
  return ["digraph paths {", "  node [shape=box];", ...clusters, ...edges, "}"].join("\n");
}
