import { randomUUID } from "node:crypto";
import { closeSync } from "node:fs";
import { isMainThread } from "node:worker_threads";
import { load_base, native } from "../../ffi/base.ts";
import { LciError } from "../../ffi/errors.ts";
import { BUNDLE, package_version } from "../../ffi/root.ts";
import { Directory } from "./directory.ts";
import { bootstrap_error } from "./errors.ts";
import { find_identity, type Identity } from "./identity.ts";
import { Journal } from "./journal.ts";
import { line_of } from "./lines.ts";
import type { Membership, Notice } from "./membership.ts";
import { unbuffer_output } from "./output.ts";
import { type MemberLine, numbers_in } from "./protocol.ts";
import { start_threads, thread_data, watch_own_end } from "./threads.ts";

export { abort_job } from "./abort.ts";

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
    // A test runner may give each file its own globals and modules, and so hide the other copy.
    const remedy =
      thread === 0 && isMainThread
        ? "a second copy of bun-lci, such as an earlier test file's, has not called g_runtime_fina()"
        : "choose another";
    const problem = `thread index ${thread} is in use; ${remedy}`;
    throw new LciError("LCI_INVALID_ARGUMENT", problem, { operation: "g_runtime_init" });
  }
  const mismatch = client ? client.confirm_join(token) : state.mismatch;
  if (mismatch) {
    leave(false);
    throw bootstrap_error(mismatch);
  }
  notices = directory.past_departures();

  // Without its directory, a rank takes all others for lost, and carries on from its own journal.
  let is_alone = false;
  let directory_loss = "";
  const ended_ranks = new Set<number>();
  function poll_server(): void {
    if (client === undefined || is_alone) return;
    for (const notice of client.notices_for(thread)) {
      notices.push(notice);
      if (notice.kind === "rank_gone") ended_ranks.add(notice.rank);
    }
    is_alone = client.loss !== "";
    if (!is_alone) return;
    const cause = `the job directory beside rank 0 ${client.loss}`;
    if (ended_ranks.size < rank_n - 1) directory_loss = cause;
    for (let other = 0; other < rank_n; other++)
      if (other !== rank) directory.apply({ kind: "exit", rank: other, failed: true, cause });
  }

  const {
    one_host = true,
    one_network = true,
    neighbours = [],
    hosts = [],
  } = client?.welcome ?? {};
  const host_by_rank = numbers_in(hosts);
  return {
    ...me,
    rank_n,
    thread_n,
    job,
    epoch: state.epoch,
    one_host,
    one_network,
    fd: -1,
    exit_record: { fd: journal.fd, text: line_of({ kind: "leave", ...me, clean: false }) },
    directory_loss: () => directory_loss,
    shares_memory_with: (other) => one_host || neighbours.includes(other),
    host_of: (other) => host_by_rank[other] ?? 0,
    publish: (uid, address) => append({ kind: "publish", ...me, uid, address }),
    withdraw: (uid) => append({ kind: "withdraw", ...me, uid }),
    lookup(of_rank, of_thread, uid) {
      const of = { rank: of_rank, thread: of_thread, uid };
      if (client && of_rank !== rank && !is_alone) append({ kind: "ask", ...me, of });
      else directory.look_up(me, of);
    },
    announce_finalising: () => append({ kind: "finalising", ...me }),
    announce_staying: () => append({ kind: "staying", ...me }),
    report_blocked: (report) =>
      append(report ? { kind: "blocked", ...me, ...report } : { kind: "running", ...me }),
    note_dumped: () => journal.append({ kind: "dumped", ...me }),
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
  const thread = chosen_thread ?? (isMainThread ? 0 : thread_data?.lci_thread);
  if (thread === undefined) {
    throw new LciError(
      "LCI_INVALID_ARGUMENT",
      "g_runtime_init: a Worker needs an index; call g_runtime_init_x().thread(k)()",
    );
  }
  const { backend = "", device_name = "" } = settings ?? {};
  unbuffer_output();
  const identity = find_identity({ backend: thread === 0 ? backend : "", device_name });
  const membership = open_membership(identity, thread, backend);
  start_threads(identity, thread);
  return membership;
}

if (thread_data) {
  watch_own_end(thread_data, () => {
    load_base();
    join_job(undefined).leave();
  });
  // A bundle is its own thread_entry.ts, and its modules share one `import.meta`. For CommonJS, Bun
  // puts in this file's name, and so drops a statement that would be a syntax error there.
  if (import.meta.file !== "join.ts") {
    if (BUNDLE && process.versions.bun) Object.defineProperty(import.meta, "main", { value: true });
  }
}
