// Files: opening, sizing, reading, writing and closing, alone or with all ranks of a team.

import { fstatSync, fsyncSync, readSync, writeSync } from "node:fs";
import * as lci from "../../index.ts";
import { COMPLETION_PARAMS, define_operation, type Traits } from "../../layer/operation.ts";
import type { Steps } from "../../layer/steps.ts";
import { reserve_turns } from "../../layer/turns.ts";
import { close_file, type FileMode, MODES, on_file, open_file } from "../open_file.ts";
import { thread_state } from "../run/thread_state.ts";
import { file_check, NUMERIC_TYPES, type OpenFile, type Variable } from "../variable.ts";
import {
  bytes_check,
  type Count,
  count_check,
  in_steps,
  type Known,
  known,
  or_variable,
  result_param,
} from "./declare.ts";
import type { Bytes } from "./memory.ts";
import { TEAM_PARAMS } from "./remote_barrier.ts";

const { builder_of, check, param } = lci.idiom;

/** Messages move between one piece of a transfer and the next. */
const PIECE_BYTES = 2 ** 20;

const OF_FILE = {
  /** An open file, or the variable that holds one. */
  file: param.required<[file: OpenFile | Variable<"file">]>(or_variable(file_check)),
};
const OPENING = {
  /** Gets the file. */
  variable: result_param("file", "file"),
  /** The file's path. */
  path: param.required<[path: string | Variable<"string">]>(or_variable(check.string)),
  /** `"update"` needs the file to exist, `"create"` makes it if not, and `"replace"` also empties it. */
  mode: param.defaulted<[mode?: FileMode]>(check.one_of(...Object.keys(MODES)), "read"),
};
const SIZING = {
  /** Gets the size in bytes. */
  variable: result_param("numeric", ...NUMERIC_TYPES),
  ...OF_FILE,
};
const MOVING = {
  ...OF_FILE,
  /** The bytes in memory. Leave them alone until the operation ends. */
  buffer: param.required<[buffer: Bytes]>(bytes_check),
  /** Where in the file to start, in bytes. */
  position: param.defaulted<[position?: Count]>(count_check, 0),
  /** Where in the buffer to start, in bytes. */
  offset: param.defaulted<[offset?: Count]>(count_check, 0),
  /** How many bytes, if not the rest of the buffer. */
  size: param.optional<[size?: Count]>(count_check),
  ...COMPLETION_PARAMS,
};
const CLOSING = {
  ...OF_FILE,
  /** Waits until what was written is on the disk. */
  durable: param.defaulted<[durable?: boolean]>(check.boolean, false),
};
const OPENING_ALL = { ...OPENING, ...TEAM_PARAMS, ...COMPLETION_PARAMS };
const WRITING_ALL = { ...MOVING, ...TEAM_PARAMS };

type Move = (fd: number, bytes: Uint8Array, offset: number, size: number, at: number) => number;

function* transfer(
  name: string,
  move: Move,
  args: Known<typeof MOVING>,
): Steps<number | undefined> {
  const bytes = lci.idiom.bytes_of(name, args.buffer, args.offset, args.size);
  for (let done = 0; ; yield null) {
    const piece = bytes.subarray(done, done + PIECE_BYTES);
    const at = args.position + done;
    const moved = on_file(name, args.file, (fd) => move(fd, piece, 0, piece.length, at));
    done += moved;
    if (moved === 0 || done === bytes.length) return done;
  }
}

/** Does a rank's part, and fails on every rank if it failed on any. */
function* agreed(
  name: string,
  team: lci.Team | undefined,
  part: () => Steps<number | undefined>,
): Steps<number | undefined> {
  const failed = new Int32Array(1);
  let own: unknown;
  let size: number | undefined;
  try {
    size = yield* part();
  } catch (error) {
    own = error;
    failed[0] = lci.get_rank_me() + 1;
  }
  yield lci.allreduce_x(failed, failed, "max").team(team).device(thread_state().device);
  if (own !== undefined) throw own;
  if (failed[0] === 0) return size;
  const rank = failed[0] - 1;
  const problem = "it failed there; see that rank's error";
  throw new lci.LciError("LCI_PEER_FAILED", problem, { operation: name, rank });
}

/** Only the first rank creates or empties the file, and it does so before the others open it. */
function* open_together({
  variable,
  path,
  mode,
  team,
}: Known<typeof OPENING_ALL>): Steps<number | undefined> {
  const name = "file_open_all";
  const is_first = (team?.rank_me ?? lci.get_rank_me()) === 0;
  let file: OpenFile | undefined;
  // biome-ignore lint/correctness/useYield: a procedure of one step
  function* open(is_due: boolean, how: FileMode): Steps<number | undefined> {
    if (is_due) file = open_file(name, path, how);
    return undefined;
  }
  try {
    yield* agreed(name, team, () => open(is_first, mode));
    yield* agreed(name, team, () => open(!is_first, mode === "read" ? mode : "update"));
    variable._set(name, file);
    file = undefined;
  } finally {
    if (file !== undefined) close_file(name, file);
  }
  return undefined;
}

/** For an operation that calls `agreed` so many times. */
function collective(turns: number): Traits<Partial<lci.idiom.Args<typeof TEAM_PARAMS>>> {
  return {
    reserve_turns: ({ team }) =>
      reserve_turns(team ?? lci.get_default_team(), turns, thread_state().device),
  };
}

/** Files need no runtime. Without one there is no progress to wait for, so the promise form blocks. */
function moving(name: string, move: Move) {
  const { run, start } = in_steps(name, MOVING, (args) => transfer(name, move, args));
  function start_or_run(args: lci.idiom.Args<typeof MOVING>): Promise<lci.Status> {
    try {
      lci.get_default_device();
    } catch {
      return new Promise((resolve) => resolve(run({ ...args, comp: null, allow_done: true })));
    }
    return start(args);
  }
  return { run, start: start_or_run };
}

/** Opens a file into a variable. A run closes those that it leaves open in variables of its own. */
export const file_open = define_operation("file_open", {
  params: OPENING,
  positional: ["variable", "path", "mode"],
  run(args): void {
    const { variable, path, mode } = known("file_open", OPENING, args);
    variable._set("file_open", open_file("file_open", path, mode));
  },
});
/** A collective {@link file_open} of one file that all ranks can reach. It fails on all or on none. */
export const file_open_all = define_operation("file_open_all", {
  params: OPENING_ALL,
  positional: ["variable", "path", "mode"],
  ...in_steps("file_open_all", OPENING_ALL, open_together, collective(2)),
});
/** Sets a variable to a file's size. */
export const file_size = define_operation("file_size", {
  params: SIZING,
  positional: ["variable", "file"],
  run(args): void {
    const { variable, file } = known("file_size", SIZING, args);
    variable._set("file_size", on_file("file_size", file, (fd) => fstatSync(fd)).size);
  },
});
/** Reads until the buffer is full or the file ends. The status's `size` says how much that was. */
export const file_read = define_operation("file_read", {
  params: MOVING,
  positional: ["file", "buffer", "position"],
  ...moving("file_read", readSync),
});
/** Writes a buffer at a position. */
export const file_write = define_operation("file_write", {
  params: MOVING,
  positional: ["file", "buffer", "position"],
  ...moving("file_write", writeSync),
});
/** A collective in which each rank writes at its own position. It ends once all have, or fails on all. */
export const file_write_all = define_operation("file_write_all", {
  params: WRITING_ALL,
  positional: ["file", "buffer", "position"],
  ...in_steps(
    "file_write_all",
    WRITING_ALL,
    (args) =>
      agreed("file_write_all", args.team, () => transfer("file_write_all", writeSync, args)),
    collective(1),
  ),
});
/** Closes a file. In a graph it waits for the earlier nodes that use the file's variable. */
export const file_close = define_operation("file_close", {
  params: CLOSING,
  positional: ["file"],
  run(args): void {
    const { file, durable } = known("file_close", CLOSING, args);
    if (durable) on_file("file_close", file, fsyncSync);
    close_file("file_close", file);
  },
});

/** The builder of {@link file_open}. */
export const file_open_x = builder_of(file_open);
/** The builder of {@link file_open_all}. */
export const file_open_all_x = builder_of(file_open_all);
/** The builder of {@link file_size}. */
export const file_size_x = builder_of(file_size);
/** The builder of {@link file_read}. */
export const file_read_x = builder_of(file_read);
/** The builder of {@link file_write}. */
export const file_write_x = builder_of(file_write);
/** The builder of {@link file_write_all}. */
export const file_write_all_x = builder_of(file_write_all);
/** The builder of {@link file_close}. */
export const file_close_x = builder_of(file_close);
