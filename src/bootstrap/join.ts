import { randomUUID } from "node:crypto";
import { closeSync, writeSync } from "node:fs";
import { inspect } from "node:util";
import { isMainThread, Worker, workerData } from "node:worker_threads";
import { load_base, native } from "../../ffi/base.ts";
import { LciError } from "../../ffi/errors.ts";
import { Directory } from "./directory.ts";
import { Journal, line_of } from "./journal.ts";
import { find_launch, type Launch } from "./launch.ts";
import type { Membership } from "./membership.ts";

let is_placed = false;

export function has_joined(): boolean {
  return is_placed;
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

/** Starts the rank's other threads, and binds this one. Once per thread. */
function take_place({ rank, thread_n, bind }: Launch, thread: number): void {
  if (is_placed) return;
  is_placed = true;
  for (let index = 1; isMainThread && index < thread_n; index++) {
    new Worker(new URL("./thread_entry.ts", import.meta.url), {
      argv: process.argv.slice(2),
      workerData: { lci_thread: index, lci_script: process.argv[1] },
    }).on("error", fail_rank);
  }
  if (bind) native.process_bind(rank * thread_n + thread);
}

export function join_job(chosen_thread: number | undefined): Membership {
  const launch = find_launch();
  const thread: number | undefined = chosen_thread ?? (isMainThread ? 0 : workerData?.lci_thread);
  if (thread === undefined) {
    throw new LciError(
      "LCI_INVALID_ARGUMENT",
      "g_runtime_init: a Worker needs an index; call g_runtime_init_x().thread(k)()",
    );
  }
  const { rank = 0, rank_n = 1, thread_n = 1, job = `solo${process.pid}` } = launch ?? {};
  const me = { rank, thread };
  const journal = launch
    ? new Journal(launch.pid, launch.journal)
    : new Journal(process.pid, native.process_journal());
  const directory = new Directory(me, rank_n, thread_n);
  const token = randomUUID();
  const catch_up = () => {
    for (const entry of journal.read()) directory.apply(entry);
  };
  journal.append({ kind: "join", ...me, token });
  catch_up();
  const state = directory.state_of(me);
  if (state?.token !== token) {
    closeSync(journal.fd);
    throw new LciError(
      "LCI_INVALID_ARGUMENT",
      `g_runtime_init: thread index ${thread} is in use; choose another`,
    );
  }
  // Of the past, only what is still gone matters.
  directory.notices = directory.notices.filter(
    (notice) =>
      notice.kind === "rank_gone" ||
      (notice.kind === "thread_gone" && !directory.state_of(notice)?.is_live),
  );
  if (launch) take_place(launch, thread);
  return {
    ...me,
    rank_n,
    thread_n,
    job,
    epoch: state.epoch,
    one_host: true,
    fd: -1,
    will: { fd: journal.fd, text: line_of({ kind: "leave", ...me, clean: false }) },
    shares_memory_with: () => true,
    publish: (uid, address) => journal.append({ kind: "publish", ...me, uid, address }),
    withdraw: (uid) => journal.append({ kind: "withdraw", ...me, uid }),
    lookup: (of_rank, of_thread, uid) =>
      directory.look_up({ rank: of_rank, thread: of_thread, uid }),
    vote: (yes) => journal.append({ kind: "vote", ...me, yes }),
    poll() {
      catch_up();
      directory.answer();
      return directory.notices.splice(0);
    },
    leave() {
      journal.append({ kind: "leave", ...me, clean: true });
      closeSync(journal.fd);
    },
  };
}
