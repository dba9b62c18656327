// Turns values into what `postMessage` can carry to another thread of the rank, and back.
import { isAnyArrayBuffer, isSharedArrayBuffer } from "node:util/types";
import * as lci from "../../index.ts";
import { is_team } from "../../layer/turns.ts";
import { is_status } from "../run/operation_step.ts";
import { type PlanBlock, type PlanNode, Slot } from "../run/plan.ts";
import { is_plain, show, substitute } from "../variable.ts";

type Marshalled =
  | { lci_graph: "slot"; index: number; use: Slot["use"] }
  | { lci_graph: "resource"; handle: unknown }
  | { lci_graph: "rmr"; bytes: Uint8Array }
  | { lci_graph: "team"; id: number; key: number; ranks: readonly number[] }
  | { lci_graph: "error"; fields: object; code: lci.LciErrorCode | undefined; cause: unknown };

type Convert = (value: unknown) => unknown;

const CLONED_WHOLE = [Map, Set, Date, RegExp];

let last_team = 0;
/** By the ids that the owner gives. Each of its teams has a twin in the offload thread. */
const team_ids = new WeakMap<lci.Team, number>();
const teams = new Map<number, WeakRef<lci.Team> | lci.Team>();

function marshal_team(team: lci.Team): Marshalled {
  if (!team_ids.has(team)) {
    team_ids.set(team, ++last_team);
    teams.set(last_team, new WeakRef(team));
  }
  const id = team_ids.get(team) as number;
  return { lci_graph: "team", id, key: team.get_attr_id(), ranks: team.ranks };
}

function team_of(id: number, key: number, ranks: readonly number[]): lci.Team | undefined {
  const known = teams.get(id);
  if (known !== undefined) return known instanceof WeakRef ? known.deref() : known;
  const twin = key === 0 ? lci.get_default_team() : lci.alloc_team_x(ranks).key(key)();
  team_ids.set(twin, id);
  teams.set(id, twin);
  return twin;
}

/** A copy that threads can share. */
function shared_copy(buffer: lci.LciBuffer): lci.LciBuffer {
  const memory = new SharedArrayBuffer(buffer.byteLength);
  if (!ArrayBuffer.isView(buffer)) {
    new Uint8Array(memory).set(new Uint8Array(buffer));
    return memory;
  }
  new Uint8Array(memory).set(new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.byteLength));
  const View = Buffer.isBuffer(buffer) ? Uint8Array : (buffer.constructor as DataViewConstructor);
  return new (View as DataViewConstructor)(memory);
}

function marshal_error(error: Error, is_result: boolean): Marshalled {
  const { name, message, stack, cause, code, rank, operation, problem } = error as lci.LciError;
  return {
    lci_graph: "error",
    fields: { name, message, stack, code, rank, ...(problem && { operation, problem }) },
    code: error instanceof lci.LciError ? code : undefined,
    cause: cause instanceof Error && cause !== error ? pack(cause, is_result) : undefined,
  };
}

function pack_part(part: object, is_result: boolean): unknown {
  const refusal = (problem: string) => new lci.LciError("LCI_INVALID_ARGUMENT", problem);
  if (part instanceof Slot) return { lci_graph: "slot", ...part } satisfies Marshalled;
  if (ArrayBuffer.isView(part) || isAnyArrayBuffer(part)) {
    if (isSharedArrayBuffer(ArrayBuffer.isView(part) ? part.buffer : part)) return part;
    if (is_result || part.byteLength === 0) return shared_copy(part);
    throw refusal("a buffer is not shared; use alloc_memory, or a view of a SharedArrayBuffer");
  }
  if (typeof part === "function")
    throw refusal("a function cannot cross threads; name a callback by { module, export }");
  if (is_plain(part) || CLONED_WHOLE.some((type) => part instanceof type)) return part;
  if (part instanceof URL) return part.href;
  if (part instanceof Error) return marshal_error(part, is_result);
  if (is_status(part)) {
    const { rank, thread, tag, size, buffer, value } = part;
    return pack({ rank, thread, tag, size, buffer, value }, is_result);
  }
  if (is_team(part) && (!is_result || team_ids.has(part))) return marshal_team(part);
  const known = part as Partial<lci.Rmr & lci.Device>;
  if (typeof known.pack === "function" && typeof known.rank === "number")
    return { lci_graph: "rmr", bytes: known.pack() } satisfies Marshalled;
  if (typeof known.get_attr_shared === "function")
    return { lci_graph: "resource", handle: lci.share(part as lci.Device) } satisfies Marshalled;
  throw refusal(
    `a ${part.constructor?.name ?? show(part)} belongs to its thread, and cannot cross`,
  );
}

/** A buffer must be shared, so that writes to it are seen. Only one in a result is copied. */
export function pack(value: unknown, is_result: boolean): unknown {
  return substitute(value, (part) => pack_part(part, is_result));
}

function unpack_part(part: object): unknown {
  const mark = part as Marshalled;
  switch (mark.lci_graph) {
    case "slot":
      return new Slot(mark.index, mark.use);
    case "resource":
      return lci.attach(mark.handle);
    case "rmr":
      return lci.unpack_rmr(mark.bytes);
    case "team":
      return team_of(mark.id, mark.key, mark.ranks);
    case "error": {
      const details = mark.cause === undefined ? undefined : { cause: unpack(mark.cause) };
      const error = mark.code ? new lci.LciError(mark.code, "", details) : new Error("", details);
      return Object.assign(error, mark.fields);
    }
    default:
      return part;
  }
}

export function unpack(value: unknown): unknown {
  return substitute(value, unpack_part);
}

/** A copy of a block with other values in it. */
export function convert_block(
  block: PlanBlock,
  convert_value: Convert,
  convert_args: (node: PlanNode) => PlanNode["args"],
): PlanBlock {
  return {
    names: block.names,
    entry: block.entry.map(([slot, initial]) => [slot, convert_value(initial)]),
    nodes: block.nodes.map((node) => ({
      ...node,
      args: convert_args(node),
      blocks: node.blocks.map(
        (inner) => inner && convert_block(inner, convert_value, convert_args),
      ),
    })),
  };
}
