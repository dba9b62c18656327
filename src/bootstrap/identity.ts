// This process's place in its job, whoever started it.

import { closeSync } from "node:fs";
import { native } from "../../ffi/base.ts";
import { to_c_string } from "../../ffi/text.ts";
import { DirectoryClient, type JoinOptions } from "./directory_client.ts";
import { bootstrap_error } from "./errors.ts";
import { Journal } from "./journal.ts";
import { find_origin, type Launch, malformed_launch, mark_of, type Origin } from "./launch.ts";
import { threads_per_rank } from "./settings.ts";

export interface Identity {
  rank: number;
  rank_n: number;
  thread_n: number;
  job: string;
  /** Who holds the journal, and as which descriptor. It is the whole job's only under `lci run`. */
  pid: number | "self";
  journal: number;
  bind: boolean;
  /** Gives the notices about other ranks, where the journal is only this one's. */
  client?: DirectoryClient;
}

let identity: Identity | undefined;

/** Of all that a command may start, this process is the rank. Its children and the launcher learn that. */
function claim_rank(launch: Launch): void {
  if (native.directory_claim(to_c_string(mark_of(launch))) === 0) return;
  const journal = new Journal(launch.pid, launch.journal);
  journal.append({ kind: "process", rank: launch.rank, pid: process.pid });
  closeSync(journal.fd);
  native.process_watch_launcher(launch.pid, launch.journal);
}

function identity_from(origin: Origin, options: Omit<JoinOptions, "thread_n">): Identity {
  if (origin.kind === "malformed") throw malformed_launch();
  if (origin.kind === "lci run") {
    if (origin.launch.is_command) claim_rank(origin.launch);
    return origin.launch;
  }
  const thread_n = origin.kind === "a rank" ? 1 : threads_per_rank();
  if (thread_n > 1 && process.argv[1] === undefined)
    throw bootstrap_error(`LCI_THREADS is ${thread_n}, but threads need a script file to run`);
  const own = { thread_n, pid: "self", journal: native.process_journal(), bind: false } as const;
  if (origin.kind !== "foreign") return { ...own, rank: 0, rank_n: 1, job: `solo${process.pid}` };
  const client = new DirectoryClient(origin, { ...options, thread_n });
  const { rank, rank_n, job } = client.welcome;
  return { ...own, rank, rank_n, job, client };
}

/** Under other launchers than `lci run`, the process's first call waits for all ranks. */
export function find_identity(options: Omit<JoinOptions, "thread_n">): Identity {
  identity ??= identity_from(find_origin(), options);
  return identity;
}

/** Undefined until this thread has joined. */
export function known_identity(): Identity | undefined {
  return identity;
}

/** The end of a message that refuses a rank. */
export function launcher_hint(): string {
  if (identity?.rank_n !== 1 || identity.pid !== "self") return "";
  return ", since no launcher has started others; try `lci run -n 2 SCRIPT`";
}
