// This process's place in its job, whoever started it.
import { native } from "../../ffi/base.ts";
import { DirectoryClient, type JoinOptions } from "./directory_client.ts";
import { bootstrap_error } from "./errors.ts";
import { find_origin, malformed_launch, type Origin } from "./launch.ts";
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

function identity_from(origin: Origin, options: Omit<JoinOptions, "thread_n">): Identity {
  if (origin.kind === "malformed") throw malformed_launch();
  if (origin.kind === "lci run") return origin.launch;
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
