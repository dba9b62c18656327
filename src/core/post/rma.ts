// Posting puts, gets and atomics.
import { LciError } from "../../../ffi/errors.ts";
import { view_of } from "../base/buffers.ts";
import { has_limits } from "../base/deadlines.ts";
import type { Status } from "../base/status.ts";
import { Kind, Word } from "../base/wire.ts";
import { set_wide, words } from "../heap/heap.ts";
import { Flag, Op, Task } from "../heap/layout.ts";
import { mark } from "../heap/op.ts";
import type { Rmr } from "../resources/rmr.ts";
import type { Port } from "../state/port.ts";
import type { Request } from "../state/request.ts";
import type { Sink } from "../state/sink.ts";
import { unpack_keys } from "../transport/keys.ts";
import { atomic_code, write_operands } from "./atomic_args.ts";
import { adopt_packet, is_rendezvous, message_size } from "./messages.ts";
import { check_rank, port_for } from "./params.ts";
import { attach_data, check_region, open_request, type PostArgs, submit } from "./submit.ts";

export function outside_region(
  operation: string,
  { rank, remote_disp, rmr }: PostArgs,
  size: number,
): LciError {
  const problem = `${size} bytes at ${remote_disp} lie outside the region of ${rmr?.size} bytes`;
  return new LciError("LCI_OUT_OF_BOUNDS", problem, { operation, rank });
}

function open_rma(
  name: string,
  port: Port,
  args: PostArgs,
  sink: Sink,
  size: number,
  word: number,
): Request {
  const rmr = args.rmr as Rmr;
  const [owner, incarnation, uid, region, extent, arena] = rmr._fields;
  const { rank, remote_disp } = args;
  const thread = incarnation & 0xffff;
  check_rank(name, rank);
  const refusal = (problem: string) =>
    new LciError("LCI_OUT_OF_BOUNDS", problem, { operation: name, rank });
  if (
    owner !== rank ||
    (args.remote_thread ?? thread) !== thread ||
    (args.remote_device ?? uid) !== uid
  ) {
    throw refusal(`the rmr belongs to rank ${owner}, thread ${thread}, device ${uid}`);
  }
  if (remote_disp + size > extent) throw outside_region(name, args, size);
  const request = open_request(name, port, args, sink, thread, uid);
  const { op } = request;
  request.kept = rmr;
  words[op + Op.task] = Task.rma;
  words[op + Op.word] = args.remote_comp === undefined ? word : word | Word.signalled;
  words[op + Op.target] = args.remote_comp ?? 0;
  words[op + Op.region] = region;
  words[op + Op.rmr_incarnation] = incarnation;
  set_wide(op + Op.offset, remote_disp);
  set_wide(op + Op.arena_offset, arena);
  set_wide(op + Op.region_size, extent);
  return request;
}

/** With an atomic's `code`, a put accumulates. */
export function move_data(
  name: string,
  kind: number,
  args: PostArgs,
  sink: Sink,
  may_retry: boolean,
  code?: number,
): Status {
  const port = port_for(name, args.device, args.runtime);
  const view = view_of(name, args.buffer);
  const size = message_size(name, view, args.offset, args.size);
  if (args.mr !== undefined) check_region(name, args.mr, view, args.offset, size);
  let word = kind | Word.long_body;
  if (kind === Kind.put && is_rendezvous(name, port, args, size)) word |= Word.rendezvous;
  else if (kind === Kind.put) word = kind | Word.short_body;
  if (args.comp_semantic === "network") word |= Word.fin_on_arrival;
  const request = open_rma(name, port, args, sink, size, word);
  const { _key, _key_address } = args.rmr as Rmr;
  if (code === undefined) {
    unpack_keys(request.op, _key_address, _key.length, true);
  } else {
    words[request.op + Op.word] |= Word.accumulates;
    words[request.op + Op.target] = code;
  }
  attach_data(request, args, view, size, has_limits(args) && size > 0);
  if (kind === Kind.get) mark(request.op, Flag.expects_data);
  else adopt_packet(request, args, view);
  if (args.protocol === "inject" || args.protocol === "eager") mark(request.op, Flag.by_message);
  return submit(request, port, args, size, may_retry);
}

export function put(args: PostArgs, sink: Sink, may_retry: boolean): Status {
  return move_data("post_put", Kind.put, args, sink, may_retry);
}

export function get(args: PostArgs, sink: Sink, may_retry: boolean): Status {
  return move_data("post_get", Kind.get, args, sink, may_retry);
}

export function atomic(args: PostArgs, sink: Sink, may_retry: boolean): Status {
  const port = port_for("post_atomic", args.device, args.runtime);
  const size = args.width / 8;
  const code = atomic_code(args);
  write_operands(args, port.operands);
  const request = open_rma(
    "post_atomic",
    port,
    args,
    sink,
    size,
    Kind.atomic | Word.short_body | Word.fin_on_arrival,
  );
  const { op } = request;
  words[op + Op.target] = code;
  words.copyWithin(op + Op.inline, port.operands, port.operands + 4);
  set_wide(op + Op.size, size);
  if (args.signed) mark(op, Flag.signed);
  if (args.float) mark(op, Flag.float);
  return submit(request, port, args, size, may_retry);
}
