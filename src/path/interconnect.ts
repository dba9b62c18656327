// Interconnect strings: a kind, then flags such as `-ID=1`.
import { isIPv4 } from "node:net";
import type { Endpoint } from "./settings.ts";

/** `memory` is shared memory with one copy, and `pointer` with none. `tcp` leaves the job. */
type Medium = "memory" | "pointer" | "socket" | "tcp" | "datagram";

interface Kind {
  medium: Medium;
  required: string[];
  optional: string[];
  /** The only end that it can be. */
  endpoint?: Endpoint;
}

const PREFIX = "recverAddrMmapNamePrefix";
const KINDS = new Map<string, Kind>([
  ["InterThreadMemcpy", { medium: "memory", required: ["ID"], optional: [] }],
  ["InterThreadPointer", { medium: "pointer", required: ["ID"], optional: [] }],
  ["InterProcessMemcpy", { medium: "memory", required: ["ID"], optional: [PREFIX] }],
  ["InterProcessPointer", { medium: "pointer", required: ["ID"], optional: [PREFIX] }],
  ["InterProcessSocket", { medium: "socket", required: ["ID"], optional: ["reuse"] }],
  [
    "Socket",
    {
      medium: "socket",
      required: ["IP"],
      optional: ["client", "server", "port", "ID", "reuse", "external"],
    },
  ],
  [
    "OneSidedSocket",
    { medium: "tcp", required: ["IP", "port"], optional: ["client", "server", "reuse"] },
  ],
  ["UnicastSendSocket", datagram("A", [], [])],
  ["UnicastRecvSocket", datagram("B", [], ["reuse", "rcvbuf"])],
  ["MulticastSendSocket", datagram("A", ["group"], ["noLoopback", "TTL"])],
  ["MulticastRecvSocket", datagram("B", ["group"], ["reuse", "rcvbuf"])],
]);
const SWITCHES = ["client", "server", "reuse", "noLoopback", "external"];
const RANGES: Record<string, [number, number]> = {
  ID: [-(2 ** 31), 2 ** 32 - 1],
  port: [1, 65535],
  TTL: [0, 255],
  rcvbuf: [1, 2 ** 30],
};
const MAX_CHARACTERS = 1000;

export const ANY_ADDRESS = "0.0.0.0";
export const MAX_DATAGRAM_BYTES = 65507;

export interface Interconnect {
  text: string;
  kind: string;
  medium: Medium;
  /** By name, without the dash. Values are in one spelling, and a switch has "". */
  flags: Record<string, string | undefined>;
  /** What the two ends of a connected path have in common. */
  key: string;
  /** Whether both ends must be in one process. */
  is_local: boolean;
  /** The only end that it can be. */
  endpoint: Endpoint | undefined;
}

type Refuse = (problem: string) => Error;

function datagram(endpoint: Endpoint, required: string[], optional: string[]): Kind {
  return { medium: "datagram", required: ["IP", "port", ...required], optional, endpoint };
}

function value_of(name: string, text: string | undefined, refuse: Refuse): string {
  const wrong = (expected: string) =>
    refuse(`-${name} is "${text ?? ""}"; expected -${name}=<${expected}>`);
  if (SWITCHES.includes(name)) {
    if (text !== undefined) throw refuse(`-${name} takes no value`);
    return "";
  }
  if (name in RANGES) {
    const [least, most] = RANGES[name];
    const value = /^-?\d+$/.test(text ?? "") ? Number(text) : Number.NaN;
    if (!(value >= least && value <= most)) throw wrong(`an integer from ${least} to ${most}`);
    return String(value);
  }
  if (name === "IP" && text === "Any") return ANY_ADDRESS;
  if (name === "IP" && !isIPv4(text ?? "")) throw wrong("an IPv4 address, or Any");
  const octet = Number.parseInt(text ?? "", 10);
  if (name === "group" && !(isIPv4(text ?? "") && octet >= 224 && octet <= 239))
    throw wrong("an address from 224.0.0.0 to 239.255.255.255");
  if (!text) throw wrong("a name");
  return text;
}

function flags_of(kind: string, { required, optional }: Kind, words: string[], refuse: Refuse) {
  const known = [...required, ...optional];
  const flags: Interconnect["flags"] = {};
  for (const word of words) {
    const [, name = "", text] = /^-(\w+)(?:=(.*))?$/.exec(word) ?? [];
    if (/cuda/i.test(name))
      throw refuse(`-${name} asks for GPU memory, which is not supported; leave it out`);
    if (!known.includes(name))
      throw refuse(`${kind} has no flag "${word}"; expected -${known.join(", -")}`);
    if (name in flags) throw refuse(`-${name} is given twice; expected it once`);
    flags[name] = value_of(name, text, refuse);
  }
  const missing = required.find((name) => !(name in flags));
  if (missing !== undefined) throw refuse(`${kind} lacks a flag; expected -${missing}=<value>`);
  return flags;
}

export function parse_interconnect(text: string, refuse: Refuse): Interconnect {
  if (text.length > MAX_CHARACTERS)
    throw refuse(`the interconnect is too long; expected at most ${MAX_CHARACTERS} characters`);
  const [kind, ...words] = text.trim().split(/\s+/);
  const rules = KINDS.get(kind);
  if (rules === undefined)
    throw refuse(`there is no interconnect "${kind}"; expected ${[...KINDS.keys()].join(", ")}`);
  const flags = flags_of(kind, rules, words, refuse);
  for (const [one, other] of [
    ["client", "server"],
    ["port", "ID"],
  ]) {
    if (rules.optional.includes(one) && one in flags === other in flags)
      throw refuse(`expected either -${one} or -${other} after ${kind}`);
  }
  if ("external" in flags && "ID" in flags)
    throw refuse("another job cannot know an -ID; expected -port with -external");
  if (flags.IP === ANY_ADDRESS && ("client" in flags || kind === "UnicastSendSocket"))
    throw refuse("-IP is Any; expected the address of the other end");
  return {
    text: [kind, ...words].join(" "),
    kind,
    medium: "external" in flags ? "tcp" : rules.medium,
    flags,
    key: "ID" in flags ? `${kind} -ID=${flags.ID}` : `${kind} -port=${flags.port}`,
    is_local: kind.startsWith("InterThread"),
    endpoint: rules.endpoint,
  };
}

/** Why two interconnects cannot be the ends of one path, if they cannot. */
export function mismatch(a: Interconnect, b: Interconnect): string | undefined {
  if (a.medium === "datagram" && b.medium === "datagram") {
    const differs = ["port", "group"].some((name) => a.flags[name] !== b.flags[name]);
    return differs ? "expected the same -port and -group at both ends" : undefined;
  }
  if (a.key !== b.key) return `one end has ${a.key} and the other ${b.key}; expected the same`;
  if (a.medium !== b.medium) return "expected -external at both ends or at neither";
  if (("client" in a.flags || "server" in a.flags) && "client" in a.flags === "client" in b.flags)
    return "expected -client at one end and -server at the other";
  return undefined;
}

/** Why two ends do not fit together, if they do not. Each has so many buffers to send and to receive. */
export function buffer_mismatch(
  [sends, receives]: number[],
  [their_sends, their_receives]: number[],
): string | undefined {
  if (sends === their_receives && receives === their_sends) return undefined;
  const theirs = `${their_receives} to receive and ${their_sends} to send`;
  return `this end has buffers ${sends} to send and ${receives} to receive, and the other ${theirs}; make them agree`;
}

/** Why an end cannot have so many buffers, if it cannot. */
export function buffer_count_problem(
  link: Interconnect,
  sends: number,
  receives: number,
): string | undefined {
  if (sends + receives === 0) return "the path has no buffer; expected one or more";
  if (link.endpoint === "A" && receives > 0)
    return `${link.kind} only sends; expected no receive buffer`;
  if (link.endpoint === "B" && sends > 0)
    return `${link.kind} only receives; expected no send buffer`;
  return undefined;
}
