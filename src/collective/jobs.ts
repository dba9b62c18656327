import { native } from "../../ffi/base.ts";
import type { LciBuffer } from "../core/base/buffers.ts";
import { type View, view_of, view_or_null } from "../core/base/buffers.ts";
import { invalid } from "../core/base/param.ts";
import type { Prepared } from "./call.ts";
import { Overlap, type Planner } from "./call.ts";
import { is_defined_on, is_on_pairs, OPS, op_number, TYPES, type_number } from "./elements.ts";
import type { Group } from "./group.ts";
import type { CollectiveArgs } from "./params.ts";
import type { Name } from "./signature.ts";
import type { Job } from "./workspace.ts";
import { NOTHING } from "./workspace.ts";

/** Loops repeat a call on arrays of one type and size, and examining one costs as much as a message. */
interface Repeated extends Pick<Data, "root" | "op" | "algorithm"> {
  group: Group;
  send_type: unknown;
  recv_type: unknown;
  prepared: Prepared;
}

export interface Kind {
  readonly name: Name;
  readonly planner: Planner;
  readonly has_root: boolean;
  readonly reduces: boolean;
  last: Repeated | null;
}

/** `params` tells whether it has a root and an op. */
export function kind_of(name: Name, planner: Planner, params: object = {}): Kind {
  return { name, planner, has_root: "root" in params, reduces: "op" in params, last: null };
}

/** The arguments that describe the data. */
export type Data = Pick<CollectiveArgs, "root" | "op" | "algorithm"> & Partial<CollectiveArgs>;

/** For the collectives that the library fills in itself. */
export const PLAIN: Data = { root: 0, op: "sum", algorithm: "auto" };

function overlap_of(send: View, recv: View): number {
  if (send.byteLength === 0 || recv.byteLength === 0) return Overlap.none;
  if (send === recv) return Overlap.in_place;
  const [from, to] = [native.address_of(send), native.address_of(recv)];
  if (from + send.byteLength <= to || to + recv.byteLength <= from) return Overlap.none;
  return from === to && send.byteLength === recv.byteLength ? Overlap.in_place : Overlap.partial;
}

const bytes_in = (view: View): number => (view === NOTHING ? -1 : view.byteLength);

function check_elements(kind: Kind, send: View, recv: View, type: number, op: number) {
  if (recv !== NOTHING && send !== NOTHING && type_number(recv) !== type) {
    const types = `send is a ${TYPES[type]} and recv a ${TYPES[type_number(recv)]}`;
    throw invalid(kind.name, `${types}; they must be of one type`);
  }
  if (op >= 0 && !is_defined_on(op, type))
    throw invalid(kind.name, `"${OPS[op]}" works on integers, and not on a ${TYPES[type]}`);
}

function unit_of({ name }: Kind, view: View, op: number, item_size: number | undefined): number {
  const least = view.BYTES_PER_ELEMENT * (is_on_pairs(op) ? 2 : 1);
  const unit = item_size ?? least;
  if (unit % least !== 0)
    throw invalid(name, `item_size is ${unit}; it must be a multiple of ${least}`);
  if (view.byteLength % unit !== 0)
    throw invalid(
      name,
      `send has ${view.byteLength} bytes, which are not whole ${item_size ? "items" : "pairs"} of ${unit}`,
    );
  return unit;
}

/** An empty typed array keeps its type. */
function typed_view(name: string, buffer: Data["send"]): View {
  if (buffer === undefined || buffer === null) return NOTHING;
  const view = view_of(name, buffer);
  return view.byteLength === 0 && "BYTES_PER_ELEMENT" in buffer ? (buffer as View) : view;
}

function prepare(
  kind: Kind,
  group: Group,
  data: Data,
  send: View,
  recv: View,
  overlap: number,
): Prepared {
  if (data.counts !== undefined && data.root_counts !== undefined)
    throw invalid(kind.name, "give counts or root_counts, and not both");
  const has_root_counts = data.root_counts !== undefined;
  const counts =
    (has_root_counts && group.me === data.root
      ? data.root_counts
      : (data.counts ?? data.send_counts)) ?? undefined;
  const typed = send === NOTHING ? recv : send;
  const op = kind.reduces ? op_number(data.op) : -1;
  if (kind.reduces || counts) check_elements(kind, send, recv, type_number(typed), op);
  const prepared = group.prepare({
    name: kind.name,
    planner: kind.planner,
    algorithm: data.algorithm === "auto" ? undefined : data.algorithm,
    send_bytes: bytes_in(send),
    recv_bytes: bytes_in(recv),
    overlap,
    unit: unit_of(kind, typed, op, data.item_size),
    item_size: data.item_size ?? 0,
    exclusive: data.exclusive === true,
    root: kind.has_root ? data.root : -1,
    type: kind.reduces ? type_number(send) : -1,
    op,
    counts,
    recv_counts: data.recv_counts,
    has_root_counts,
    displacements: data.displacements ?? data.send_displacements,
    recv_displacements: data.recv_displacements,
  });
  const { root, algorithm } = data;
  const [send_type, recv_type] = [send.constructor, recv.constructor];
  kind.last = is_unusual(data)
    ? null
    : { group, root, op: data.op, algorithm, send_type, recv_type, prepared };
  return prepared;
}

const is_unusual = (data: Data): boolean =>
  (data.counts ??
    data.send_counts ??
    data.recv_counts ??
    data.displacements ??
    data.send_displacements ??
    data.recv_displacements ??
    data.item_size) !== undefined ||
  data.root_counts !== undefined ||
  data.exclusive === true;
/** A view of a buffer that is just like the one of the last call, or null. */
const view_like = (buffer: unknown, type: unknown, bytes: number): View | null => {
  if (bytes < 0) return buffer === undefined ? NOTHING : null;
  const view = view_or_null(buffer as LciBuffer);
  return view === buffer && view?.constructor === type && view?.byteLength === bytes ? view : null;
};

/** The job for unchecked arguments, if they repeat the last call of their kind on this group; else null. */
export const repeated_job = (
  { last }: Kind,
  group: Group,
  given: unknown,
  taken: unknown,
  op: unknown,
): Job | null => {
  if (last === null || last.group !== group || last.op !== op || last.algorithm !== "auto")
    return null;
  const { prepared } = last;
  const send = view_like(given, last.send_type, prepared.call.send_bytes);
  const recv = view_like(taken, last.recv_type, prepared.call.recv_bytes);
  const is_alike =
    send !== null && recv !== null && overlap_of(send, recv) === prepared.call.overlap;
  return is_alike ? { prepared, send, recv, op: last.op } : null;
};

export function job_of(kind: Kind, group: Group, data: Data): Job {
  const { name, last } = kind;
  const send = typed_view(name, data.send);
  const recv = typed_view(name, data.recv ?? data.buffer);
  const overlap = overlap_of(send, recv);
  const is_repeat =
    last !== null &&
    last.group === group &&
    last.root === data.root &&
    last.op === data.op &&
    last.algorithm === data.algorithm &&
    last.send_type === send.constructor &&
    last.recv_type === recv.constructor &&
    last.prepared.call.send_bytes === bytes_in(send) &&
    last.prepared.call.recv_bytes === bytes_in(recv) &&
    last.prepared.call.overlap === overlap &&
    !is_unusual(data);
  const prepared = is_repeat ? last.prepared : prepare(kind, group, data, send, recv, overlap);
  return { prepared, send, recv, op: data.op };
}
