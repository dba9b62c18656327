// The section Paths of a graph file.
import { Declared, type Item } from "./graph_items.ts";
import { type Line, words_of } from "./graph_lines.ts";
import {
  ENDPOINTS,
  type GraphBlock,
  type GraphBuffer,
  type GraphEnd,
  type GraphInstance,
  type GraphPath,
  label_of,
} from "./graph_model.ts";
import {
  buffer_count_problem,
  type Interconnect,
  mismatch,
  parse_interconnect,
} from "./interconnect.ts";
import {
  type Endpoint,
  MAX_BUFFERS,
  MAX_BYTES,
  type PathSettings,
  settings_from,
  TOPICS,
} from "./settings.ts";

const MAX_BUFFERS_IN_ALL = 2 ** 18;
const NONE = "-";

type Blocks = Declared<string, GraphBlock>;
type BufferPlace = Omit<GraphBuffer, "size">;
type Reader = (line: Line, text: string, blocks: Blocks) => unknown;
/** What a line says of one end. It is read only if needed, as a missing end's values are ignored. */
type Attribute = { line: Line; value_for(endpoint: Endpoint): unknown };
type Attributes = Map<string, Attribute>;

function choice(meanings: Record<string, unknown>): (line: Line, text: string) => unknown {
  const words = Object.keys(meanings);
  return (line, text) => {
    const word = words.find((known) => known.toLowerCase() === text.toLowerCase());
    if (word === undefined) throw line.unexpected(text, words.join(" or "));
    return meanings[word];
  };
}

function list(read: Reader): Reader {
  return (line, text, blocks) => {
    const words = text === NONE ? [] : words_of(text);
    line.limit(words.length, MAX_BUFFERS, "buffers");
    return words.map((word) => read(line, word, blocks));
  };
}

function milliseconds(line: Line, text: string): number {
  if (text === "TAKYON_NO_WAIT") return 0;
  if (text === "TAKYON_WAIT_FOREVER" || /^-1(\.0*)?$/.test(text)) return Infinity;
  if (/^\+?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?$/i.test(text)) return Number(text) * 1000;
  throw line.unexpected(text, "seconds, TAKYON_NO_WAIT or TAKYON_WAIT_FOREVER");
}

function place(line: Line, text: string, blocks: Blocks): BufferPlace {
  if (text === "NULL") return { block: null, offset: 0 };
  const [name, offset, ...rest] = text.split(":");
  if (offset === undefined || rest.length > 0)
    throw line.unexpected(text, "NULL or <buffer>:<offset>");
  return { block: blocks.get(line, name), offset: line.integer(0, MAX_BYTES, offset) };
}

const truth = choice({ true: true, false: false });
const topic = choice({
  TAKYON_VERBOSITY_NONE: [],
  ...Object.fromEntries(TOPICS.map((name) => [`TAKYON_VERBOSITY_${name.toUpperCase()}`, name])),
});
const count: Reader = (line, text) => line.integer(0, MAX_BUFFERS, text);
const sizes = list((line, text) => line.integer(0, MAX_BYTES, text));

/** By key: how to read it, and the setting that it gives. */
const READERS: Record<string, [Reader, (keyof PathSettings)?]> = {
  IsPolling: [truth, "polling"],
  AbortOnFailure: [truth, "abort_on_failure"],
  Verbosity: [
    (line, text) => [...new Set(text.split("|").flatMap((word) => topic(line, word.trim())))],
    "verbosity",
  ],
  PathCreateTimeout: [milliseconds, "create_timeout"],
  SendStartTimeout: [milliseconds, "send_start_timeout"],
  SendFinishTimeout: [milliseconds, "send_finish_timeout"],
  RecvStartTimeout: [milliseconds, "recv_start_timeout"],
  RecvFinishTimeout: [milliseconds, "recv_finish_timeout"],
  PathDestroyTimeout: [milliseconds, "destroy_timeout"],
  SendCompletionMethod: [
    choice({
      TAKYON_BLOCKING: false,
      TAKYON_USE_IS_SEND_FINISHED: true,
      TAKYON_IS_SEND_FINISHED: true,
    }),
    "nonblocking",
  ],
  RecvCompletionMethod: [choice({ TAKYON_BLOCKING: false })],
  NBufsAtoB: [count],
  NBufsBtoA: [count],
  SenderMaxBytesList: [sizes],
  RecverMaxBytesList: [sizes],
  SenderAddrList: [list(place)],
  RecverAddrList: [list(place)],
};

export const ATTRIBUTE_KEYS = Object.keys(READERS);

function attributes_of({ head, fields }: Item, blocks: Blocks): [string, Attribute][] {
  const lines = [...fields.values()].filter(({ key }) => key in READERS);
  return lines.map((line) => {
    const [A, B] = line.pair();
    const values: { A?: unknown; B?: unknown } = {};
    function value_for(endpoint: Endpoint): unknown {
      values[endpoint] ??= READERS[line.key][0](line, { A, B }[endpoint], blocks);
      return values[endpoint];
    }
    if (head.key === "Defaults")
      for (const endpoint of ENDPOINTS) if ({ A, B }[endpoint] !== NONE) value_for(endpoint);
    return [line.key, { line, value_for }];
  });
}

/** An end, with its interconnect and the line that gives that. */
type ReadEnd = { end: GraphEnd; link: Interconnect; line: Line };

/** Reads one end of the path that `item` declares. */
function read_end(
  item: Item,
  attributes: Attributes,
  endpoint: Endpoint,
  instance: GraphInstance,
): ReadEnd {
  const line = item.field(`Interconnect${endpoint}`);
  const link = parse_interconnect(line.value ?? "", (problem) => line.error(problem));
  if ((link.endpoint ?? endpoint) !== endpoint)
    throw line.error(`expected ${link.kind} at endpoint ${link.endpoint}`);

  function required(key: string): Attribute {
    const attribute = attributes.get(key);
    if (attribute !== undefined) return attribute;
    throw item.head.error(`this Path lacks a key; expected "${key}: ..." here or in Defaults`);
  }

  function error(key: string, problem: string): Error {
    const subject = `${key} of path ${item.head.value}, endpoint ${endpoint}`;
    return required(key).line.error(`${subject}, ${problem}`);
  }

  function list_of<T>(key: string, count_key: string): T[] {
    const counted = required(count_key);
    const length = counted.value_for(endpoint);
    if (length === 0 && !attributes.has(key)) return [];
    const values = required(key).value_for(endpoint) as T[];
    if (values.length === length) return values;
    const expected = `${length || '"-"'}, as ${count_key} says on line ${counted.line.number}`;
    throw error(key, `is a list of ${values.length}; expected ${expected}`);
  }

  function buffers_of(role: "Sender" | "Recver"): GraphBuffer[] {
    const count_key = (role === "Sender") === (endpoint === "A") ? "NBufsAtoB" : "NBufsBtoA";
    const key = `${role}AddrList`;
    const lengths = list_of<number>(`${role}MaxBytesList`, count_key);
    const places = attributes.has(key) ? list_of<BufferPlace>(key, count_key) : [];
    return lengths.map((size, index) => {
      const { block = null, offset = 0 } = places[index] ?? {};
      if (block === null) return { size, block, offset };
      const { rank } = instance;
      if (block.rank !== rank)
        throw error(key, `uses ${block.name} of process ${block.rank}; expected one of ${rank}`);
      if (offset + size > block.size) {
        const overrun = `overruns ${block.name} with ${size} bytes at offset ${offset}`;
        throw error(key, `${overrun}; expected them within its ${block.size} bytes`);
      }
      if (role === "Sender" && link.medium === "pointer")
        throw error(key, "names a buffer, but it shares the receiver's; expected NULL");
      return { size, block, offset };
    });
  }

  const given: Record<string, unknown> = {};
  for (const [key, { value_for }] of attributes)
    given[READERS[key][1] ?? key] = value_for(endpoint);
  const [send_buffers, recv_buffers] = [buffers_of("Sender"), buffers_of("Recver")];
  const problem = buffer_count_problem(link, send_buffers.length, recv_buffers.length);
  if (problem !== undefined) throw item.head.error(problem);
  const settings = settings_from(given);
  const end = { instance, interconnect: link.text, settings, send_buffers, recv_buffers };
  return { end, link, line };
}

function check_ends(item: Item, attributes: Attributes, [first, second]: ReadEnd[]): void {
  const problem = mismatch(first.link, second.link);
  if (problem !== undefined) throw second.line.error(problem);
  const [a, b] = [first.end.instance, second.end.instance];
  if (a === b) throw item.field("Endpoints").error("both ends are one instance; expected two");
  if (first.link.is_local && a.rank !== b.rank) {
    const apart = `${label_of(a)} and ${label_of(b)} are in different processes`;
    throw first.line.error(`${apart}; expected an InterProcess kind or Socket`);
  }
  for (const key of first.link.medium === "datagram" ? [] : ["NBufsAtoB", "NBufsBtoA"]) {
    const { line, value_for } = attributes.get(key) as Attribute;
    if (value_for("A") !== value_for("B"))
      throw line.unexpected(line.value ?? "", "the same count at both ends of a connected path");
  }
}

/** What no other path of a process may use. A port is its server's alone. */
function claim_of({ key, medium, flags }: Interconnect): string | undefined {
  if (medium === "datagram") return undefined;
  if ("ID" in flags) return key;
  return "server" in flags ? `${key} -IP=${flags.IP}` : undefined;
}

export function read_paths(
  items: Item[],
  blocks: Blocks,
  find_instance: (line: Line, text: string) => GraphInstance,
): Declared<number, GraphPath> {
  const paths = new Declared<number, GraphPath>("path");
  const claims = new Declared<string, true>("interconnect");
  let defaults: Attributes = new Map();
  let buffer_count = 0;
  for (const item of items) {
    const attributes = new Map([...defaults, ...attributes_of(item, blocks)]);
    if (item.head.key === "Defaults") {
      if (item.head.value) throw item.head.unexpected(item.head.value, "nothing after it");
      defaults = attributes;
      continue;
    }
    const id = item.head.integer(0, 2 ** 31 - 1);
    const path = { id, A: null as GraphEnd | null, B: null as GraphEnd | null };
    paths.add(item.head, id, path);
    const [named, ends] = [item.field("Endpoints"), [] as ReadEnd[]];
    const own_claims = new Map<string, Line>();
    for (const [at, text] of named.pair().entries()) {
      const endpoint = ENDPOINTS[at];
      if (text === NONE) {
        const line = item.fields.get(`Interconnect${endpoint}`);
        if (line !== undefined && line.value !== NONE)
          throw line.unexpected(line.value ?? "", `"-", as endpoint ${endpoint} is "-"`);
        continue;
      }
      const { end, link, line } = read_end(item, attributes, endpoint, find_instance(named, text));
      const claim = claim_of(link);
      if (claim) own_claims.set(`${claim} of process ${end.instance.rank}`, line);
      ends.push({ end, link, line });
      path[endpoint] = end;
      buffer_count += end.send_buffers.length + end.recv_buffers.length;
      item.head.limit(buffer_count, MAX_BUFFERS_IN_ALL, "buffers in all paths");
    }
    if (ends.length === 0) throw named.error('both ends are "-"; expected an instance');
    if (ends.length === 2) check_ends(item, attributes, ends);
    for (const [claim, line] of own_claims) claims.add(line, claim, true);
  }
  return paths;
}
