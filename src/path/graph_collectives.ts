// The section Collectives of a graph file.
import { Declared, type Item } from "./graph_items.ts";
import type { Line } from "./graph_lines.ts";
import {
  type GraphCollective,
  type GraphEnd,
  type GraphInstance,
  type GraphPath,
  label_of,
  opposite,
} from "./graph_model.ts";
import type { Endpoint } from "./settings.ts";

const TYPES = ["BARRIER", "REDUCE", "ONE2ONE", "SCATTER", "GATHER"] as const;

type Type = (typeof TYPES)[number];
type Link = GraphCollective["links"][number];
type Paths = Declared<number, GraphPath>;

function read_link(line: Line, word: string, paths: Paths): Link {
  const [, id, source] = /^(\d+):([AB])$/.exec(word) ?? [];
  if (id === undefined) throw line.unexpected(word, "<path id>:A or <path id>:B");
  return { path: paths.get(line, Number(id)), source: source as Endpoint };
}

/** The instances that a link joins, source first. */
function instances_of(line: Line, type: Type, { path, source }: Link): GraphInstance[] {
  const [from, to] = [path[source], path[opposite(source)]];
  if (from === null || to === null)
    throw line.error(`path ${path.id} is one-sided; expected one with two ends in a ${type}`);
  const senders: GraphEnd[] = { BARRIER: [from, to], REDUCE: [to] }[type as string] ?? [from];
  const mute = senders.find(({ send_buffers }) => send_buffers.length === 0);
  if (mute !== undefined) {
    const problem = `${label_of(mute.instance)} cannot send on path ${path.id}`;
    throw line.error(`${problem}; expected a buffer that way for a ${type}`);
  }
  return [from.instance, to.instance];
}

/** Depth first: the paths in brackets begin where the path before the brackets ends. */
function read_tree(line: Line, type: Type, words: string[], paths: Paths): Link[] {
  const links: Link[] = [];
  const parents: GraphInstance[] = [];
  const reached = new Set<GraphInstance>();
  let last: GraphInstance | undefined;
  for (const word of words) {
    if (word === "(" || word === ")") {
      if (word === "(" && last !== undefined) parents.push(last);
      else if (word === ")" && parents.length > 1) parents.pop();
      else throw line.unexpected(word, "brackets in pairs, each after a path");
      last = undefined;
      continue;
    }
    links.push(read_link(line, word, paths));
    const [from, to] = instances_of(line, type, links[links.length - 1]);
    if (parents.length === 0) parents.push(from);
    const parent = parents[parents.length - 1];
    if (from !== parent)
      throw line.error(`${word} begins at ${label_of(from)}; expected ${label_of(parent)}`);
    if (reached.add(from).has(to))
      throw line.error(`${word} reaches ${label_of(to)} a second time; expected a tree`);
    reached.add(to);
    last = to;
  }
  if (parents.length > 1) throw line.error('a bracket is left open; expected ")"');
  return links;
}

/** A scatter has one source and many destinations, and a gather the reverse. */
function check_star(line: Line, type: Type, links: Link[]): void {
  const centre_side = type === "SCATTER" ? 0 : 1;
  const centre = instances_of(line, type, links[0])[centre_side];
  const rim = new Set<GraphInstance>();
  for (const link of links) {
    const ends = instances_of(line, type, link);
    const [inner, outer] = [ends[centre_side], ends[1 - centre_side]];
    const subject = `${link.path.id}:${link.source}`;
    const verb = type === "SCATTER" ? "begins" : "ends";
    if (inner !== centre)
      throw line.error(`${subject} ${verb} at ${label_of(inner)}; expected ${label_of(centre)}`);
    if (rim.has(outer))
      throw line.error(`${subject} is a second path of ${label_of(outer)}; expected one`);
    rim.add(outer);
  }
}

function read_links(line: Line, type: Type, paths: Paths): Link[] {
  const words = line.value?.match(/[()]|[^\s()]+/g) ?? [];
  if (words.length === 0) throw line.unexpected("", "one or more of <path id>:A or <path id>:B");
  if (type === "BARRIER" || type === "REDUCE") return read_tree(line, type, words, paths);
  const links = words.map((word) => read_link(line, word, paths));
  const seen = new Declared<string, true>("source");
  for (const { path, source } of links) seen.add(line, `${path.id}:${source}`, true);
  if (type !== "ONE2ONE") check_star(line, type, links);
  return links;
}

export function read_collectives(items: Item[], paths: Paths): GraphCollective[] {
  const collectives = new Declared<string, GraphCollective>("collective");
  for (const item of items) {
    const [name, typed] = [item.head.name(), item.field("Type")];
    const type = TYPES.find((known) => known === typed.value?.toUpperCase());
    if (type === undefined) throw typed.unexpected(typed.value ?? "", TYPES.join(", "));
    const links = read_links(item.field("PathSrcIds"), type, paths);
    collectives.add(item.head, name, { name, type, links });
  }
  return [...collectives.values.values()];
}
