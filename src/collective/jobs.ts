// From a collective's arguments to a job: a plan with its buffers.
import { pin } from "../../ffi/base.ts";
import { type View, view_of } from "../core/base/buffers.ts";
import { invalid } from "../core/base/param.ts";
import type { Status } from "../core/base/status.ts";
import { Overlap, type Planner } from "./call.ts";
import { is_defined_on, OPS, op_number, TYPES, type_number } from "./elements.ts";
import type { Group } from "./group.ts";
import type { CollectiveArgs } from "./params.ts";
import type { Name } from "./signature.ts";
import { is_detached, type Job, NOTHING } from "./workspace.ts";

export interface Remembered extends Pick<Data, "send" | "recv" | "root" | "algorithm"> {
  job: Job;
  group: Group;
  status: Status | null;
}

export interface Kind {
  readonly name: Name;
  readonly planner: Planner;
  readonly has_root: boolean;
  readonly reduces: boolean;
  last: Remembered | null;
}

const REMEMBERED_BYTES = 65536;

/** `params` tells whether it has a root and an op. */
export function kind_of(name: Name, planner: Planner, params: object = {}): Kind {
  return { name, planner, has_root: "root" in params, reduces: "op" in params, last: null };
}

/** The arguments that describe the data. */
export type Data = Pick<CollectiveArgs, "root" | "op" | "algorithm"> &
  Partial<Pick<CollectiveArgs, "send" | "recv" | "buffer" | "counts">> &
  Partial<Pick<CollectiveArgs, "send_counts" | "recv_counts">>;

/** For the collectives that the library fills in itself. */
export const PLAIN: Data = { root: 0, op: "sum", algorithm: "auto" };

function overlap_of(send: View, from: number, recv: View, to: number): number {
  if (from + send.byteLength <= to || to + recv.byteLength <= from) return Overlap.none;
  return from === to && send.byteLength === recv.byteLength ? Overlap.in_place : Overlap.partial;
}

function check_elements(kind: Kind, send: View, recv: View, type: number, op: number) {
  if (recv !== NOTHING && send !== NOTHING && type_number(recv) !== type) {
    const types = `send is a ${TYPES[type]} and recv a ${TYPES[type_number(recv)]}`;
    throw invalid(kind.name, `${types}; they must be of one type`);
  }
  if (op >= 0 && !is_defined_on(op, type))
    throw invalid(kind.name, `"${OPS[op]}" works on integers, and not on a ${TYPES[type]}`);
}

/** An empty typed array keeps its type. */
function typed_view(name: string, buffer: Data["send"]): View {
  if (buffer === undefined || buffer === null) return NOTHING;
  const view = view_of(name, buffer);
  return view.byteLength === 0 && "BYTES_PER_ELEMENT" in buffer ? (buffer as View) : view;
}

export function job_of(kind: Kind, group: Group, data: Data): Job {
  const { name } = kind;
  const send = typed_view(name, data.send);
  const recv = typed_view(name, data.recv ?? data.buffer);
  const send_address = send === NOTHING ? 0 : pin(send);
  const recv_address = recv === NOTHING ? 0 : pin(recv);
  const counts = data.counts ?? data.send_counts;
  const typed = send === NOTHING ? recv : send;
  const op = kind.reduces ? op_number(data.op) : -1;
  const type = kind.reduces ? type_number(send) : -1;
  if (kind.reduces || counts) check_elements(kind, send, recv, type_number(typed), op);
  const prepared = group.prepare({
    name,
    planner: kind.planner,
    algorithm: data.algorithm === "auto" ? undefined : data.algorithm,
    send_bytes: send === NOTHING ? -1 : send.byteLength,
    recv_bytes: recv === NOTHING ? -1 : recv.byteLength,
    overlap: overlap_of(send, send_address, recv, recv_address),
    unit: typed.BYTES_PER_ELEMENT,
    root: kind.has_root ? data.root : -1,
    type,
    op,
    counts,
    recv_counts: data.recv_counts,
  });
  const is_small = send.buffer.byteLength + recv.buffer.byteLength <= REMEMBERED_BYTES;
  return { prepared, send, send_address, recv, recv_address, op: data.op, is_small };
}

function can_grow({ buffer }: View): boolean {
  return (buffer as SharedArrayBuffer).growable === true;
}

/** Loops repeat a call on the same arrays, and examining them costs as much as a small message. */
export function recalled_job(kind: Kind, group: Group, data: Data): Job {
  const { last } = kind;
  if (
    last !== null &&
    last.group === group &&
    last.send === data.send &&
    last.recv === (data.recv ?? data.buffer) &&
    last.root === data.root &&
    last.algorithm === data.algorithm &&
    last.job.op === data.op &&
    (data.counts ?? data.send_counts ?? data.recv_counts) === undefined &&
    !is_detached(last.job)
  )
    return last.job;
  const job = job_of(kind, group, data);
  const { send, recv, buffer, root, algorithm } = data;
  const is_kept =
    job.is_small &&
    job.prepared.call.counts === undefined &&
    !can_grow(job.send) &&
    !can_grow(job.recv);
  kind.last = is_kept
    ? { job, group, send, recv: recv ?? buffer, root, algorithm, status: null }
    : null;
  return job;
}
