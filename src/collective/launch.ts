// From a collective's arguments to a run, and the three ways to wait for it.
import { pin } from "../../ffi/base.ts";
import { type View, view_of } from "../core/buffers.ts";
import { deliver, run_callbacks, thrown } from "../core/completion/sink.ts";
import { hold, let_go, settle } from "../core/engine/event_loop.ts";
import { arm, has_limits } from "../core/engine/limits.ts";
import { block, type Wait } from "../core/engine/waiting.ts";
import { error_of, Failure } from "../core/failure.ts";
import type { Args } from "../core/idiom/operation.ts";
import { invalid } from "../core/idiom/param.ts";
import { freed_error, usable } from "../core/idiom/resource.ts";
import { default_resource, runtime_for } from "../core/operations/params.ts";
import { Answer, Status } from "../core/status.ts";
import { Overlap, type Planner } from "./call.ts";
import { type Context, context_for } from "./context.ts";
import { is_defined_on, OPS, op_number, TYPES, type_number } from "./elements.ts";
import type { Group } from "./group.ts";
import type { CollectiveArgs, WAITING } from "./params.ts";
import { Run } from "./run.ts";
import type { Name } from "./signature.ts";
import type { Team } from "./team.ts";
import { is_detached, type Job, NOTHING } from "./workspace.ts";

export interface Kind {
  readonly name: Name;
  readonly planner: Planner;
  readonly has_root: boolean;
  readonly reduces: boolean;
  last: (Pick<Data, "send" | "recv" | "root" | "algorithm"> & { job: Job; group: Group }) | null;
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

type Waiting = Args<typeof WAITING>;

export function group_for(name: string, context: Context, team: Team | undefined): Group {
  if (team === undefined) return context.everyone;
  if (team._freed || team._context !== context) throw freed_error(name, "team");
  return team._group;
}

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

/** Loops repeat a call on the same arrays, and examining them costs as much as a small message. */
function recalled_job(kind: Kind, group: Group, data: Data): Job {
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
  const is_kept = job.is_small && job.prepared.call.counts === undefined;
  kind.last = is_kept ? { job, group, send, recv: recv ?? buffer, root, algorithm } : null;
  return job;
}

/** Takes the team's next turn. From here on, the other ranks hear of whatever goes wrong. */
export function enter(name: string, args: Waiting, root: number): Run {
  const context = context_for(name);
  const group = group_for(name, context, args.team);
  const device =
    args.device ?? default_resource(name, "device", runtime_for(name, args.runtime)._device);
  usable(name, "device", device);
  if (root >= group.ranks.length)
    throw invalid(name, `there is no root ${root}; the ranks are 0 to ${group.ranks.length - 1}`);
  const run = context.idle.pop() ?? new Run(context);
  run.enter(name, group, device);
  return run;
}

function give_up(run: Run, failure: number): void {
  run.fail(error_of(failure, run.name));
}

/** Throws a fault of this rank's arguments, once the other ranks have been told. */
export function refuse(run: Run, error: unknown): never {
  run.fail(error);
  run.advance();
  if (!run.is_over) block(run.name, new Blocker(run));
  throw error;
}

export function start(run: Run, args: Waiting, kind: Kind, data: Data): void {
  try {
    const job = recalled_job(kind, run.group, data);
    if (args.signal?.aborted) give_up(run, Failure.cancelled);
    run.start(job);
  } catch (error) {
    refuse(run, error);
  }
  if (!run.is_over && has_limits(args)) run.disarm = arm(args, (failure) => give_up(run, failure));
}

class Blocker implements Wait {
  readonly run: Run;
  gave_way = false;

  constructor(run: Run) {
    this.run = run;
    run.is_polled = true;
  }

  is_over(): boolean {
    this.run.advance();
    return this.run.is_over;
  }

  give_way(must: boolean): boolean {
    if (must) give_up(this.run, Failure.cancelled);
    this.gave_way ||= must;
    return false;
  }
}

export function wait_for(run: Run): void {
  const blocker = new Blocker(run);
  try {
    block(run.name, blocker);
  } catch (error) {
    run.fail(error);
    throw error;
  }
  if (run.failed) throw blocker.gave_way && thrown.length > 0 ? thrown.shift() : run.error;
  run.release();
}

export function promise_of<T>(run: Run, result: () => T): Promise<T> {
  hold();
  return new Promise((resolve, reject) => {
    run.when_over(() => {
      let_go();
      try {
        if (run.failed) throw run.error;
        run.release();
        settle(resolve, result());
      } catch (error) {
        settle(reject, error);
      }
    });
  });
}

function begin(kind: Kind, args: CollectiveArgs): Run {
  const run = enter(kind.name, args, args.root);
  start(run, args, kind, args);
  return run;
}

function status_of(answer: number, { recv, buffer, user_context }: CollectiveArgs): Status {
  const result = recv ?? buffer ?? null;
  return new Status(answer, -1, -1, 0, result?.byteLength ?? 0, result, user_context);
}

export function call_collective(kind: Kind, args: CollectiveArgs): Status {
  const { comp } = args;
  if (comp !== null) usable(kind.name, "completion object", comp);
  else if (!args.allow_done)
    throw invalid(kind.name, "a blocking call answers done, so allow_done(false) needs a comp");
  const run = begin(kind, args);
  const status = status_of(Answer.done, args);
  if (comp === null || (run.is_over && !run.failed && args.allow_done)) {
    wait_for(run);
    return status;
  }
  const posted = status_of(Answer.posted, args);
  const was_over = run.is_over;
  run.when_over(() => {
    if (run.failed) status._detail = run.error;
    run.release();
    deliver(comp, status);
  });
  if (was_over) run_callbacks();
  return posted;
}

export function promise_collective(kind: Kind, args: CollectiveArgs): Promise<Status> {
  const status = status_of(Answer.done, args);
  return promise_of(begin(kind, args), () => status);
}
