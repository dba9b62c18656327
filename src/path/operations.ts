// The five operations of a path.

import * as lci from "../index.ts";
import { define_operation } from "../layer/operation.ts";
import { other_threads } from "../layer/peers.ts";
import { run_steps, type Steps, stepping } from "../layer/steps.ts";
import { ConnectedPath } from "./connected.ts";
import { HINT_PARAMS, type Hint, hint_from } from "./control.ts";
import { buffer_count_problem, type Interconnect, parse_interconnect } from "./interconnect.ts";
import { identity_of, look_out } from "./pairing.ts";
import { Path, type PathBuffer, type PathMessage, type Plan } from "./path.ts";
import { type Endpoint, MAX_BUFFERS, MAX_BYTES, SETTINGS, settings_from } from "./settings.ts";
import { FOUND_IN_JOB, SocketPath } from "./socket.ts";
import * as transfers from "./transfers.ts";

const { builder_of, check, invalid, LIMIT_PARAMS, param } = lci.idiom;

const size_check = check.integer(0, MAX_BYTES);

function is_buffer(value: unknown): boolean {
  if (typeof value === "number") return size_check.accepts(value);
  try {
    return (
      lci.idiom.buffer_check.accepts(value) &&
      lci.idiom.bytes_of("path_create", value as lci.LciBuffer).length <= MAX_BYTES
    );
  } catch {
    return false;
  }
}

const buffers = param.defaulted<[buffers?: readonly PathBuffer[]]>(
  {
    accepts: (value) =>
      Array.isArray(value) && value.length <= MAX_BUFFERS && [...value].every(is_buffer),
    expected: `an array of up to ${MAX_BUFFERS} sizes or fixed buffers, each of up to ${MAX_BYTES} bytes`,
  },
  [],
);

export const path_check = check.instance(Path, "a path from path_create");

export const ON_BUFFER = {
  /** This end of the path. */
  path: param.required<[path: Path]>(path_check),
  /** Which buffer. A message from send buffer `i` lands in the other end's receive buffer `i`. */
  index: param.defaulted<[index?: number]>(check.integer(0), 0),
  ...LIMIT_PARAMS,
};

export const SENDING = {
  ...ON_BUFFER,
  /** How many bytes, if not the rest of the buffer. 0 is a signal. */
  size: param.optional<[size?: number]>(check.integer(0)),
  /** Where they begin in the send buffer. */
  src_offset: param.defaulted<[src_offset?: number]>(check.integer(0), 0),
  /** Where they land in the receive buffer. */
  dest_offset: param.defaulted<[dest_offset?: number]>(check.integer(0), 0),
};

const CREATING = {
  /** What carries the path, and what names it, such as `"InterProcessMemcpy -ID=1"`. */
  interconnect: param.required<[interconnect: string]>(check.string),
  /** One end is `"A"` and the other `"B"`. A one-sided path sends as A and receives as B. */
  endpoint: param.required<[endpoint: Endpoint]>(check.one_of("A", "B")),
  /** For each buffer, a size for the library to allocate, or memory of your own. */
  send_buffers: buffers,
  /** The same, with as many as the other end has send buffers. The sizes may differ. */
  recv_buffers: buffers,
  ...HINT_PARAMS,
  ...SETTINGS,
  ...lci.idiom.LABELS,
  ...LIMIT_PARAMS,
};

const DESTROYING = { path: ON_BUFFER.path, ...LIMIT_PARAMS };

/** A job of one thread has no other to look for, unless the caller says where. */
function may_leave_the_job({ medium, flags }: Interconnect, { rank, thread }: Hint): boolean {
  const is_alone = () => other_threads().next().done === true;
  return medium === "socket" && "port" in flags && (rank ?? thread) === undefined && is_alone();
}

export function* create(plan: Plan, hint: Hint, key?: string): Steps<Path> {
  const { link, endpoint } = plan;
  if (link.medium === "datagram" || link.medium === "tcp")
    return yield* new SocketPath(plan)._create(plan);
  // This thread, or a Worker that is still starting, may make the other end after all.
  const lookout = may_leave_the_job(link, hint) && look_out(identity_of(link, endpoint));
  try {
    if (lookout) return yield* new SocketPath(plan, () => lookout.is_sought)._create(plan);
  } catch (error) {
    if (error !== FOUND_IN_JOB) throw error;
  } finally {
    if (lookout) lookout.stop();
  }
  return yield* new ConnectedPath(plan, hint, key)._create(plan);
}

function creation_problem(
  link: Interconnect,
  args: lci.idiom.Args<typeof CREATING>,
): string | undefined {
  const { endpoint, send_buffers, recv_buffers, remote_rank = lci.get_rank_me() } = args;
  if ((link.endpoint ?? endpoint) !== endpoint)
    return `expected endpoint ${link.endpoint} for ${link.kind}`;
  if (link.is_local && remote_rank !== lci.get_rank_me())
    return `${link.kind} cannot reach rank ${remote_rank}; use an InterProcess kind or Socket`;
  if (link.medium === "pointer" && send_buffers.some((buffer) => typeof buffer !== "number"))
    return `${link.kind} sends from the receiver's own memory; give sizes as send_buffers`;
  return buffer_count_problem(link, send_buffers.length, recv_buffers.length);
}

/**
 * Makes one end of a path. A connected one waits for the other end, in any thread of the job. Until
 * it is destroyed, the other end may write to its receive buffers at any time.
 */
export const path_create = define_operation("path_create", {
  params: CREATING,
  positional: ["interconnect", "endpoint", "send_buffers", "recv_buffers"],
  ...stepping<typeof CREATING, Path>("path_create", (args) => {
    const { endpoint, send_buffers, recv_buffers } = args;
    const link = parse_interconnect(args.interconnect, (text) => invalid("path_create", text));
    const problem = creation_problem(link, args);
    if (problem !== undefined) throw invalid("path_create", problem);
    const lists = { send_buffers: [...send_buffers], recv_buffers: [...recv_buffers] };
    const settings = settings_from({ ...args, verbosity: [...args.verbosity] });
    const labels = { name: args.name, user_context: args.user_context };
    return create({ link, endpoint, settings, labels, ...lists }, hint_from("path_create", args));
  }),
});

function* end_send(path: Path, index: number): Steps<boolean> {
  if (path._settings.nonblocking) path._untested[index] = 1;
  else yield* transfers.finish_send("path_send", path, index);
  return true;
}

function* send(path: Path, index: number, size: number, from: number, to: number): Steps<boolean> {
  const has_started = yield* transfers.start_send("path_send", path, index, size, from, to);
  return has_started && (yield* end_send(path, index));
}

/**
 * Puts bytes straight into the other end's buffer, whether or not it is receiving. The send buffer is
 * then free again, or on a non-blocking path after `path_send_test`. Gives `false`, and has sent
 * nothing, if `send_start_timeout` ran out.
 */
export const path_send = define_operation("path_send", {
  params: SENDING,
  positional: ["path", "index", "size", "src_offset", "dest_offset"],
  run(args): boolean {
    const { path, index, src_offset: from, dest_offset: to } = args;
    const size = transfers.check_send("path_send", path, index, args.size, from, to);
    if (args.signal?.aborted || !transfers.start_fast(path, index, size, from, to))
      return run_steps("path_send", args, send(path, index, size, from, to));
    if (path._settings.nonblocking) path._untested[index] = 1;
    else if (path._is_sending(index) || path._has_lost_a_send)
      run_steps("path_send", args, end_send(path, index));
    return true;
  },
  start: stepping<typeof SENDING, boolean>(
    "path_send",
    ({ path, index, size, src_offset: from, dest_offset: to }) =>
      send(path, index, transfers.check_send("path_send", path, index, size, from, to), from, to),
  ).start,
});

/**
 * Waits for a buffer's send to finish, if it has one. Gives `false` if `send_finish_timeout` ran out;
 * the send goes on, and can be tested again.
 */
export const path_send_test = define_operation("path_send_test", {
  params: ON_BUFFER,
  positional: ["path", "index"],
  ...stepping<typeof ON_BUFFER, boolean>("path_send_test", ({ path, index }) => {
    transfers.check_send_index("path_send_test", path, index);
    return transfers.test_send("path_send_test", path, index);
  }),
});

/** Waits for the next message in a receive buffer. Gives `null` if `recv_start_timeout` ran out. */
export const path_recv = define_operation("path_recv", {
  params: ON_BUFFER,
  positional: ["path", "index"],
  run(args): PathMessage | null {
    const { path, index } = args;
    transfers.check_receive("path_recv", path, index);
    const may_wait = path._settings.recv_start_timeout > 0;
    return (
      (args.signal === undefined ? transfers.receive_fast(path, index, may_wait) : null) ??
      run_steps("path_recv", args, transfers.receive("path_recv", path, index))
    );
  },
  start: stepping<typeof ON_BUFFER, PathMessage | null>("path_recv", ({ path, index }) => {
    transfers.check_receive("path_recv", path, index);
    return transfers.receive("path_recv", path, index);
  }).start,
});

/**
 * Delivers what was sent, waits for the other end to be destroyed too, and frees the library's
 * buffers. The interconnect's id can then be used again. A path that has failed goes at once.
 */
export const path_destroy = define_operation("path_destroy", {
  params: DESTROYING,
  positional: ["path"],
  ...stepping<typeof DESTROYING, void>("path_destroy", ({ path }) => {
    if (path._freed) path._verify("path_destroy");
    return path._destroy(true);
  }),
});

/** The builder of {@link path_create}. */
export const path_create_x = builder_of(path_create);
/** The builder of {@link path_send}. */
export const path_send_x = builder_of(path_send);
/** The builder of {@link path_send_test}. */
export const path_send_test_x = builder_of(path_send_test);
/** The builder of {@link path_recv}. */
export const path_recv_x = builder_of(path_recv);
/** The builder of {@link path_destroy}. */
export const path_destroy_x = builder_of(path_destroy);
