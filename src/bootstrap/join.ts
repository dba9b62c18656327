import { randomUUID } from "node:crypto";
import { closeSync, writeSync } from "node:fs";
import { extname } from "node:path";
import { inspect } from "node:util";
import { isMainThread, Worker, workerData } from "node:worker_threads";
import { load_base, native } from "../../ffi/base.ts";
import { LciError } from "../../ffi/errors.ts";
import { package_version } from "../../ffi/root.ts";
import { Directory } from "./directory.ts";
import { bootstrap_error } from "./errors.ts";
import { find_identity, type Identity } from "./identity.ts";
import { Journal } from "./journal.ts";
import { line_of } from "./lines.ts";
import type { Membership, Notice } from "./membership.ts";
import type { MemberLine } from "./protocol.ts";
import { variable } from "./settings.ts";

let has_started_threads = false;

export function has_joined(): boolean {
  return has_started_threads;
}

export function abort_job(code: number): never {
  load_base();
  native.process_exit(code);
  throw new Error("the process did not end");
}

export function fail_rank(error: unknown): never {
  writeSync(2, `${inspect(error)}\n`);
  abort_job(1);
}

/** Launchers bind a rank, and so all its threads. The first thread too many says so. */
function hint_at_binding(thread: number): void {
  const remedy = variable("OMPI_COMM_WORLD_SIZE")
    ? "give mpirun `--bind-to none`"
    : variable("SLURM_STEP_ID") && "give srun `--cpus-per-task` or `--cpu-bind=none`";
  if (!remedy || thread === 0 || thread !== native.process_confinement()) return;
  if (variable("LCI_LOG_LEVEL")?.toLowerCase() === "error") return;
  writeSync(2, `lci: rank 0 has more threads than the ${thread} core(s) it may use; ${remedy}\n`);
}

/** Starts the rank's other threads, and binds this one. Once per thread. */
function start_threads({ rank, thread_n, bind }: Identity, thread: number): void {
  if (has_started_threads) return;
  has_started_threads = true;
  for (let index = 1; isMainThread && index < thread_n; index++) {
    new Worker(new URL(`./thread_entry${extname(import.meta.url)}`, import.meta.url), {
      argv: process.argv.slice(2),
      workerData: { lci_thread: index, lci_script: process.argv[1] },
    }).on("error", fail_rank);
  }
  if (bind) native.process_bind(rank * thread_n + thread);
  else if (rank === 0) hint_at_binding(thread);
}

function open_membership(identity: Identity, thread: number, backend: string): Membership {
  const { rank, rank_n, thread_n, job, client } = identity;
  const me = { rank, thread };
  const journal = new Journal(identity.pid, identity.journal);
  let notices: Notice[] = [];
  const directory = new Directory(rank_n, thread_n, (notice, to) => {
    if (to === undefined || (to.rank === rank && to.thread === thread)) notices.push(notice);
  });
  function append(entry: MemberLine): void {
    journal.append(entry);
    if (client) native.directory_sync();
  }
  function replay_journal(): void {
    for (const entry of journal.read()) directory.apply(entry);
  }
  function leave(clean: boolean): void {
    append({ kind: "leave", ...me, clean });
    closeSync(journal.fd);
    client?.note_leaving();
  }

  const token = randomUUID();
  append({ kind: "join", ...me, token, release: package_version(), backend });
  replay_journal();
  const state = directory.state_of(me);
  if (state?.token !== token) {
    closeSync(journal.fd);
    throw new LciError(
      "LCI_INVALID_ARGUMENT",
      `g_runtime_init: thread index ${thread} is in use; choose another`,
    );
  }
  const mismatch = client ? client.confirm_join(token) : state.mismatch;
  if (mismatch) {
    leave(false);
    throw bootstrap_error(mismatch);
  }
  notices = directory.past_departures();

  // Without its directory, a rank takes all others for lost, and carries on from its own journal.
  let is_alone = false;
  function poll_server(): void {
    if (client === undefined || is_alone) return;
    for (const notice of client.notices_for(thread)) notices.push(notice);
    is_alone = client.loss !== "";
    const cause = `the job directory beside rank 0 ${client.loss}`;
    for (let other = 0; is_alone && other < rank_n; other++)
      if (other !== rank) directory.apply({ kind: "exit", rank: other, failed: true, cause });
  }

  const { one_host = true, one_network = true, neighbours = [] } = client?.welcome ?? {};
  return {
    ...me,
    rank_n,
    thread_n,
    job,
    epoch: state.epoch,
    one_host,
    one_network,
    fd: -1,
    will: { fd: journal.fd, text: line_of({ kind: "leave", ...me, clean: false }) },
    shares_memory_with: (other) => one_host || neighbours.includes(other),
    publish: (uid, address) => append({ kind: "publish", ...me, uid, address }),
    withdraw: (uid) => append({ kind: "withdraw", ...me, uid }),
    lookup(of_rank, of_thread, uid) {
      const of = { rank: of_rank, thread: of_thread, uid };
      if (client && of_rank !== rank && !is_alone) append({ kind: "ask", ...me, of });
      else directory.look_up(me, of);
    },
    announce_finalising: () => append({ kind: "finalising", ...me }),
    vote: (yes) => append({ kind: "vote", ...me, yes }),
    poll() {
      replay_journal();
      poll_server();
      directory.answer();
      return notices
        .splice(0)
        .filter((notice) => notice.kind !== "device_gone" || notice.epoch >= state.epoch);
    },
    leave: () => leave(true),
  };
}

/** A thread that gives no `settings` does not mean to communicate, and so agrees with any. */
export function join_job(
  chosen_thread: number | undefined,
  settings?: { backend: string; device_name: string },
): Membership {
  const thread: number | undefined = chosen_thread ?? (isMainThread ? 0 : workerData?.lci_thread);
  if (thread === undefined) {
    throw new LciError(
      "LCI_INVALID_ARGUMENT",
      "g_runtime_init: a Worker needs an index; call g_runtime_init_x().thread(k)()",
    );
  }
  const { backend = "", device_name = "" } = settings ?? {};
  const identity = find_identity({ backend: thread === 0 ? backend : "", device_name });
  const membership = open_membership(identity, thread, backend);
  start_threads(identity, thread);
  return membership;
}
