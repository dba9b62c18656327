// Reads a graph file: its groups, processes and blocks here, and the rest in files of their own.
import { idiom } from "../index.ts";
import { read_collectives } from "./graph_collectives.ts";
import { Declared, type Item, type Section, split_sections } from "./graph_items.ts";
import { type Line, read_lines, words_of } from "./graph_lines.ts";
import type { Graph, GraphAllocator, GraphBlock, GraphInstance } from "./graph_model.ts";
import { ATTRIBUTE_KEYS, read_paths } from "./graph_paths.ts";
import { MAX_BYTES } from "./settings.ts";

export const GRAPH_VARIABLE = "LCI_GRAPH";

const MAX_PROCESSES = 4096;
const MAX_THREADS = 1024;
const MAX_ITEMS = 65536;

const SECTIONS: Section[] = [
  { name: "Groups", items: { Group: ["Instances"] }, most: MAX_ITEMS, needs_one: true },
  { name: "Processes", items: { Process: ["GroupIDs"] }, most: MAX_PROCESSES, needs_one: true },
  { name: "Buffers", items: { Buffer: ["ProcessId", "Where", "Bytes"] }, most: MAX_ITEMS },
  {
    name: "Paths",
    items: {
      Defaults: ATTRIBUTE_KEYS,
      Path: ["Endpoints", "InterconnectA", "InterconnectB", ...ATTRIBUTE_KEYS],
    },
    most: MAX_ITEMS,
  },
  { name: "Collectives", items: { Collective: ["Type", "PathSrcIds"] }, most: MAX_ITEMS },
];

type Allocators = Readonly<Record<string, GraphAllocator>>;
type Groups = Declared<string, { line: Line; count: number; first_id: number }>;

function read_groups(items: Item[]): Groups {
  const groups: Groups = new Declared("group");
  let total = 0;
  for (const item of items) {
    const line = item.field("Instances");
    const count = line.integer(1, Number.MAX_SAFE_INTEGER);
    groups.add(item.head, item.head.name(), { line, count, first_id: total });
    total += count;
    line.limit(total, MAX_ITEMS, "instances");
  }
  return groups;
}

function read_instance(groups: Groups, line: Line, text: string) {
  const [, group, digits] = /^([^[\s]+)\[(\d+)\]$/.exec(text) ?? [];
  if (group === undefined) throw line.unexpected(text, "<group>[<index>]");
  const { count, first_id } = groups.get(line, group);
  const index = Number(digits);
  if (index >= count) throw line.unexpected(text, `an index from 0 to ${count - 1}`);
  return { group, index, id: first_id + index, label: `${group}[${index}]` };
}

function read_processes(items: Item[], groups: Groups) {
  const processes = new Declared<number, GraphInstance[]>("process");
  const instances = new Declared<string, GraphInstance>("instance");
  for (const item of items) {
    const rank = item.head.integer(0, items.length - 1);
    const threads: GraphInstance[] = [];
    processes.add(item.head, rank, threads);
    const line = item.field("GroupIDs");
    const words = words_of(line.value);
    if (words.length === 0) throw line.unexpected("", "one or more of <group>[<index>]");
    line.limit(words.length, MAX_THREADS, "threads in one process");
    for (const [thread, word] of words.entries()) {
      const { label, ...named } = read_instance(groups, line, word);
      threads.push({ ...named, rank, thread });
      instances.add(line, label, threads[thread]);
    }
  }
  for (const [group, { line, count }] of groups.values) {
    for (let index = 0; index < count; index++) {
      if (!instances.values.has(`${group}[${index}]`))
        throw line.error(`no process runs ${group}[${index}]; expected it in some GroupIDs`);
    }
  }
  return { processes, instances };
}

function read_blocks(items: Item[], processes: Declared<number, unknown>, allocators?: Allocators) {
  const blocks = new Declared<string, GraphBlock>("buffer");
  for (const item of items) {
    const [name, owner, where] = [item.head.name(), item.field("ProcessId"), item.field("Where")];
    const rank = owner.integer(0, Number.MAX_SAFE_INTEGER);
    processes.get(owner, rank);
    const place = where.value ?? "";
    const allocator =
      allocators && Object.hasOwn(allocators, place) ? allocators[place] : undefined;
    if (/gpu|cuda/i.test(place))
      throw where.error("GPU memory is not supported; expected CPU or MMAP");
    const is_built_in = allocator === undefined && /^(cpu|mmap)$/i.test(place);
    if (!is_built_in && allocator === undefined && (allocators !== undefined || place === ""))
      throw where.unexpected(
        place,
        "CPU or MMAP, or the name of an allocator that load_graph is given",
      );
    const size = item.field("Bytes").integer(1, MAX_BYTES);
    blocks.add(item.head, name, {
      name,
      rank,
      size,
      ...(!is_built_in && { where: place, allocator }),
    });
  }
  return blocks;
}

/** Without `allocators`, as for a tool that does not know the program, a `Where:` may name any. */
export function read_graph(file: string, allocators?: Allocators): Graph {
  const sections = split_sections(read_lines(file), SECTIONS);
  const groups = read_groups(sections[0]);
  const { processes, instances } = read_processes(sections[1], groups);
  const blocks = read_blocks(sections[2], processes, allocators);
  const paths = read_paths(sections[3], blocks, (line, text) =>
    instances.get(line, read_instance(groups, line, text).label),
  );
  return {
    file,
    groups: new Map([...groups.values].map(([name, { count }]) => [name, count])),
    processes: [...processes.values].sort(([a], [b]) => a - b).map(([, threads]) => threads),
    blocks: [...blocks.values.values()],
    paths: [...paths.values.values()],
    collectives: read_collectives(sections[4], paths),
  };
}

/** Reads and checks a graph file. It needs no runtime. An error names the file and the line. */
export const load_graph = idiom.define_operation("load_graph", {
  params: {
    /** The file, if not the one that `lci run --graph` names in `LCI_GRAPH`. */
    file: idiom.param.optional<[file?: string]>(idiom.check.string),
    /** By name: what a `Buffer`'s `Where:` may say besides `CPU` and `MMAP`. */
    allocators: idiom.param.defaulted<[allocators?: Allocators]>(
      {
        accepts: (value) =>
          typeof value === "object" &&
          value !== null &&
          Object.values(value).every((each) => typeof each?.alloc === "function"),
        expected: "an object of { alloc, free } by name",
      },
      {},
    ),
  },
  positional: ["file"],
  run({ file = process.env[GRAPH_VARIABLE], allocators }): Graph {
    if (file) return read_graph(file, allocators);
    throw idiom.invalid(
      "load_graph",
      "no file is named; start the job with `lci run --graph FILE`",
    );
  },
});
/** The builder of {@link load_graph}. */
export const load_graph_x = idiom.builder_of(load_graph);
