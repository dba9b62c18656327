// This process's place in its job, whoever started it.
import { native } from "../../ffi/base.ts";
import { Uplink, type Wishes } from "./directory_client.ts";
import { bootstrap_error } from "./errors.ts";
import { find_origin, garbled_launch, type Origin } from "./launch.ts";
import { threads_per_rank } from "./settings.ts";

export interface Seat {
  rank: number;
  rank_n: number;
  thread_n: number;
  job: string;
  /** Who holds the journal, and as which descriptor. It is the whole job's only under `lci run`. */
  pid: number | "self";
  journal: number;
  bind: boolean;
  /** Brings news of other ranks, where the journal is only this one's. */
  uplink?: Uplink;
}

let seat: Seat | undefined;

function seat_from(origin: Origin, wishes: Omit<Wishes, "thread_n">): Seat {
  if (origin.kind === "garbled") throw garbled_launch();
  if (origin.kind === "lci run") return origin.launch;
  const thread_n = origin.kind === "a rank" ? 1 : threads_per_rank();
  if (thread_n > 1 && process.argv[1] === undefined)
    throw bootstrap_error(`LCI_THREADS is ${thread_n}, but threads need a script file to run`);
  const own = { thread_n, pid: "self", journal: native.process_journal(), bind: false } as const;
  if (origin.kind !== "foreign") return { ...own, rank: 0, rank_n: 1, job: `solo${process.pid}` };
  const uplink = new Uplink(origin, { ...wishes, thread_n });
  const { rank, rank_n, job } = uplink.welcome;
  return { ...own, rank, rank_n, job, uplink };
}

/** Under other launchers than `lci run`, the process's first call waits for all ranks. */
export function find_seat(wishes: Omit<Wishes, "thread_n">): Seat {
  seat ??= seat_from(find_origin(), wishes);
  return seat;
}
