// The threads that `lci run -t` and LCI_THREADS add to a rank. Each runs the rank's script.
import { isMainThread, workerData } from "node:worker_threads";
import { native } from "../../ffi/base.ts";
import { start_worker } from "../../ffi/workers.ts";
import { exit_rank, fail_rank } from "./abort.ts";
import type { Identity } from "./identity.ts";
import { write_fully } from "./output.ts";
import { variable, wants_warnings } from "./settings.ts";
import { on_uncaught } from "./uncaught.ts";

export interface ThreadData {
  lci_thread: number;
  lci_script: string;
  lci_rank: number;
  /** By thread: 1 once it has joined, or has been warned of. */
  lci_joined: Uint8Array;
}

/** Undefined in the main thread, and in a Worker of the user's own. */
export const thread_data: ThreadData | undefined =
  workerData?.lci_joined === undefined ? undefined : workerData;

let has_started = false;

function warn(text: string): void {
  if (wants_warnings()) write_fully(2, `lci: ${text}\n`);
}

/** Launchers bind a rank, and so all its threads. The first thread too many says so. */
function hint_at_binding(thread: number): void {
  const remedy = variable("OMPI_COMM_WORLD_SIZE")
    ? "give mpirun `--bind-to none`"
    : variable("SLURM_STEP_ID") && "give srun `--cpus-per-task` or `--cpu-bind=none`";
  if (!remedy || thread === 0 || thread !== native.process_confinement()) return;
  warn(`rank 0 has more threads than the ${thread} core(s) it may use; ${remedy}`);
}

/** False if it had joined. */
function warn_if_absent({ lci_thread, lci_rank, lci_joined }: ThreadData, remedy: string): boolean {
  if (Atomics.exchange(lci_joined, lci_thread, 1) === 1) return false;
  const problem = `thread ${lci_thread} of rank ${lci_rank} ended without ever joining the job`;
  warn(`warning: ${problem}, so its share of the work is not done; ${remedy}`);
  return true;
}

function start_workers({ rank, thread_n }: Identity): void {
  const lci_joined = new Uint8Array(new SharedArrayBuffer(thread_n));
  const threads = Array.from({ length: thread_n - 1 }, (_, at): ThreadData => {
    return { lci_thread: at + 1, lci_script: process.argv[1], lci_rank: rank, lci_joined };
  });
  for (const workerData of threads)
    start_worker(import.meta.url, "thread_entry", { workerData }).on("error", fail_rank);
  process.on("exit", (code) => {
    for (const thread of code === 0 ? threads : [])
      warn_if_absent(thread, "thread 0 must not call process.exit() so early");
  });
}

/** Call on joining. The first time, it starts the rank's other threads, and binds this one. */
export function start_threads(identity: Identity, thread: number): void {
  if (has_started) return;
  has_started = true;
  const { rank, thread_n, bind } = identity;
  if (thread_data) Atomics.store(thread_data.lci_joined, thread_data.lci_thread, 1);
  if (isMainThread && thread_n > 1) start_workers(identity);
  if (bind) native.process_bind(rank * thread_n + thread);
  else if (rank === 0) hint_at_binding(thread);
}

/**
 * The main thread may sit in a blocking call and never hear of a thread's end, so each deals with
 * that itself. `join_and_leave` frees the threads of its index on other ranks, which wait for it.
 */
export function watch_own_end(data: ThreadData, join_and_leave: () => void): void {
  on_uncaught(fail_rank);
  process.on("exit", (code) => {
    if (code !== 0) exit_rank(code);
    if (warn_if_absent(data, "see that every thread calls g_runtime_init()")) join_and_leave();
  });
}
