// The words with which each rank is started.
import { closeSync, existsSync, openSync, readSync, statSync } from "node:fs";
import { basename, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { LciError } from "../../ffi/errors.ts";
import { package_path } from "../../ffi/root.ts";
import { UsageError } from "./flags.ts";
import {
  find_runtime,
  is_executable,
  OWN_RUNTIME,
  on_path,
  RUNTIMES,
  type Runtime,
} from "./runtimes.ts";

export interface Program {
  /** A script or a command, and its arguments. */
  command: string[];
  is_command?: boolean;
  /** Dealt out to the ranks in turn. By default, the launcher's own. */
  runtimes?: Runtime[];
  runtime_flags?: string[];
}

export const INSPECT_FLAGS = ["--inspect", "--inspect-brk", "--inspect-wait"];
const INSPECT_PORTS = { bun: 6499, node: 9229 };

/** A binary, or a script for another interpreter than Bun and Node. */
function is_foreign_program(path: string): boolean {
  if (/\.[cm]?[jt]sx?$/.test(path) || !is_executable(path)) return false;
  const head = Buffer.alloc(256);
  const fd = openSync(path, "r");
  const [line] = head.toString("latin1", 0, readSync(fd, head)).split("\n");
  closeSync(fd);
  return line.startsWith("\x7fELF") || (line.startsWith("#!") && !/\b(bun|node)\b/.test(line));
}

/** Tells a script from a command. Only a word that follows `--` is looked up in the PATH. */
export function program_of([first, ...args]: string[], follows_dashes: boolean): Program {
  if (first === undefined) throw new UsageError("run needs a script, or -- and a command");
  const is_on_path = !first.includes("/") && on_path(first).length > 0;
  const is_file = existsSync(first) && statSync(first).isFile();
  if (follows_dashes && is_on_path && !is_file)
    return { command: [first, ...args], is_command: true };
  if (existsSync(first))
    return { command: [resolve(first), ...args], is_command: is_foreign_program(first) };
  if (follows_dashes) throw new UsageError(`there is no script or command ${first}`);
  const hint = is_on_path ? `; to start the command, write -- ${first}` : "";
  throw new UsageError(`there is no script ${first}${hint}`);
}

/** Rank r listens r ports above the one that is given, or the runtime's usual one. */
function with_own_port(flag: string, runtime: Runtime, rank: number): string {
  const [name, address = ""] = flag.split(/=(.*)/s);
  if (!INSPECT_FLAGS.includes(name)) return flag;
  const match = /^(?:(\d+)|(\[.*\]|[^:/]*)(?::(\d+))?)(\/.*)?$/.exec(address);
  const [, lone_port, host, given = lone_port, path = ""] = match ?? [];
  const first = Number(given ?? INSPECT_PORTS[runtime]);
  if (!match || first + rank > 65535)
    throw new UsageError(
      `${name} is "${address}"; it must be [HOST:]PORT, with a port for each rank`,
    );
  return `${name}=${host || "127.0.0.1"}:${first && first + rank}${path}`;
}

function flags_for(runtime: Runtime, rank: number, flags: string[]): string[] {
  return flags
    .filter((flag) => flag !== "--smol" || runtime === "bun")
    .map((flag) => with_own_port(flag, runtime, rank));
}

/** The program, and the flags that have it load src/cli/preload.ts. */
function runtime_words(runtime: Runtime): string[] {
  const program = find_runtime(runtime);
  if (program === undefined) {
    const remedy = `install it, or say --runtime ${OWN_RUNTIME}`;
    throw new LciError("LCI_BOOTSTRAP", `there is no ${runtime} on the PATH; ${remedy}`);
  }
  if (runtime === "bun") return [program, "--preload", package_path("src/cli/preload.ts")];
  return [program, "--import", pathToFileURL(package_path("node/preload.js")).href];
}

/** By rank. */
export function rank_commands(program: Program, rank_n: number): string[][] {
  const { command, is_command, runtimes = [OWN_RUNTIME], runtime_flags: flags = [] } = program;
  const [first, ...args] = command;
  const used = is_command ? RUNTIMES.filter((name) => name === basename(first)) : runtimes;
  if (flags.length > 0 && used.length === 0)
    throw new UsageError(`${flags[0]} is for bun or node, and the command is ${first}`);
  if (flags.includes("--smol") && !used.includes("bun"))
    throw new UsageError("--smol is a flag of Bun, and no rank runs on Bun");
  const starts = is_command ? [[first]] : runtimes.map(runtime_words);
  return Array.from({ length: rank_n }, (_, rank) => {
    const runtime = used[rank % used.length];
    const start = [...starts[rank % starts.length], ...flags_for(runtime, rank, flags)];
    if (is_command) return [...start, ...args];
    // Bun takes a `--` that follows the script for its own.
    return [...start, first, ...(runtime === "bun" && args[0] === "--" ? ["--"] : []), ...args];
  });
}
