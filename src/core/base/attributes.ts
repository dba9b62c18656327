import { nearest } from "../../bootstrap/nearest.ts";
import { Limit } from "./abi.ts";
import { type Check, check, invalid, type Param, show, unacceptable } from "./param.ts";

/** A transport, or `"auto"` for shared memory on one host and a network library between hosts. */
export type Backend = "auto" | "shm" | "ucx" | "ofi" | `ucx:${string}` | `ofi:${string}`;

export interface Attribute<Value> extends Param<[value?: Value], Value | undefined> {
  readonly builtin: Value;
}

function attribute<Value>(rule: Check, builtin: Value): Attribute<Value> {
  return { check: rule, required: false, fallback: undefined, builtin };
}

const backend: Check = {
  accepts: (value) =>
    typeof value === "string" && /^(auto|shm|(ucx|ofi)(:[\w;,.-]{1,64})?)$/.test(value),
  expected: '"auto", "shm", "ucx", "ofi", or one with a transport such as "ucx:tcp" or "ofi:shm"',
};

const interface_name: Check = {
  accepts: (value) => typeof value === "string" && /^[\w:,.-]{0,128}$/.test(value),
  expected: 'the name of a network interface, such as "eth0"',
};

export const ATTRIBUTES = {
  /** What moves the bytes. A backend that cannot be had is an error, never a fallback. */
  backend: attribute<Backend>(backend, "auto"),
  /** Whether same-host peers use built-in shared memory. By default only `"auto"` and `"shm"` do. */
  shm_enable: attribute<boolean | undefined>(check.boolean, undefined),
  /** The network interface. By default loopback on one host, else the network library's choice. */
  device_name: attribute<string>(interface_name, ""),
  /** Whether the runtime allocates a default device. */
  alloc_default_device: attribute<boolean>(check.boolean, true),
  /** Whether the runtime allocates a default packet pool. */
  alloc_default_packet_pool: attribute<boolean>(check.boolean, true),
  /** Whether the runtime allocates a default matching engine. */
  alloc_default_matching_engine: attribute<boolean>(check.boolean, true),
  /** Network transfers under way at once. */
  net_max_sends: attribute<number>(check.integer(1, 65536), 256),
  /** Receive buffers kept posted, where the network library needs them. */
  net_max_recvs: attribute<number>(check.integer(1, 65536), 64),
  /** The largest message that is sent without a packet, in bytes. */
  max_inject_size: attribute<number>(check.integer(0, Limit.inject), 256),
  /** How much a device holds of messages that nobody has taken, before senders are held back. */
  max_unexpected_bytes: attribute<number>(check.integer(0, 2 ** 30), 64 * 2 ** 20),
  /** Lets same-host peers copy large messages straight from each other's memory. */
  single_copy: attribute<boolean>(check.boolean, true),
  /** Packs small network messages for one peer into one transfer, which leaves at the next progress. */
  coalesce: attribute<boolean>(check.boolean, false),
  /** Lets other threads use it, through `share` and `attach`. Each use then takes a lock. */
  shared: attribute<boolean>(check.boolean, false),
  /** The bytes of data in a packet, and so the largest eager message. */
  packet_size: attribute<number>(check.integer(64, Limit.data), Limit.data),
  /** How many packets the pool has. */
  npackets: attribute<number>(check.integer(1, 2 ** 20), 256),
  /** `"map"` matches in constant time; `"queue"` searches in the order of posting. */
  matching_engine_type: attribute<"map" | "queue">(check.one_of("map", "queue"), "map"),
  /** How many signals make a synchronizer ready. */
  threshold: attribute<number>(check.integer(1, 2 ** 31 - 1), 1),
  /** Lets an active message arrive in a packet, which is valid until `status.release()`. */
  zero_copy_am: attribute<boolean>(check.boolean, false),
};

/** Every attribute that has a default, with its type. */
export type Attributes = { [N in keyof typeof ATTRIBUTES]: (typeof ATTRIBUTES)[N]["builtin"] };

export type AttributeName = keyof Attributes;

const NAMES = Object.keys(ATTRIBUTES) as AttributeName[];
const defaults: Partial<Record<AttributeName, unknown>> = {};
const warned = new Set<string>();

function variable_of(name: string): string {
  return `LCI_ATTR_${name.toUpperCase()}`;
}

function suggestion(word: string, candidates: string[]): string {
  const guess = nearest(word, candidates);
  return guess ? `; did you mean ${guess}?` : "";
}

/** An attribute's value where no setter gives one, and where that value comes from. */
export function default_attribute<N extends AttributeName>(
  name: N,
): { value: Attributes[N]; source: string } {
  const { check: rule, builtin } = ATTRIBUTES[name];
  if (defaults[name] !== undefined) {
    return { value: defaults[name] as Attributes[N], source: "set_g_default_attr" };
  }
  const variable = variable_of(name);
  const text = process.env[variable]?.trim();
  if (!text) return { value: builtin as Attributes[N], source: "default" };
  const value = rule.parse ? rule.parse(text) : text;
  if (!rule.accepts(value)) throw unacceptable("environment", variable, text, rule);
  return { value: value as Attributes[N], source: variable };
}

export function resolve_attributes<const N extends AttributeName>(
  given: { readonly [K in NoInfer<N>]?: Attributes[K] },
  ...names: N[]
): Pick<Attributes, N> {
  const entries = names.map((name) => [name, given[name] ?? default_attribute(name).value]);
  return Object.fromEntries(entries);
}

export function all_defaults(): Attributes {
  return resolve_attributes({}, ...NAMES);
}

export function set_defaults(values: Partial<Attributes>): void {
  for (const [name, value] of Object.entries(values)) {
    if (!NAMES.includes(name as AttributeName)) {
      throw invalid(
        "set_g_default_attr",
        `${show(name)} is no attribute${suggestion(name, NAMES)}`,
      );
    }
    const rule = ATTRIBUTES[name as AttributeName].check;
    if (value !== undefined && !rule.accepts(value)) {
      throw unacceptable("set_g_default_attr", name, value, rule);
    }
  }
  Object.assign(defaults, values);
}

export function warn_of_unknown_variables(): void {
  const known = NAMES.map(variable_of);
  for (const variable of Object.keys(process.env)) {
    if (!variable.startsWith("LCI_ATTR_") || known.includes(variable) || warned.has(variable))
      continue;
    warned.add(variable);
    console.warn(`lci: ${variable} is no attribute and is ignored${suggestion(variable, known)}`);
  }
}
