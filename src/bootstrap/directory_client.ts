// A thread's view of the connection that its process has to the job directory (c/base/directory_client.c).

import { randomBytes } from "node:crypto";
import { closeSync } from "node:fs";
import { constants } from "node:os";
import { isMainThread } from "node:worker_threads";
import { native } from "../../ffi/base.ts";
import { to_c_string } from "../../ffi/text.ts";
import { pause } from "./channel.ts";
import { clock_ms } from "./clock.ts";
import { discover } from "./discovery.ts";
import { bootstrap_error, errno_name, problem_of } from "./errors.ts";
import { type HelloFields, handshake } from "./handshake.ts";
import { Journal } from "./journal.ts";
import type { ForeignLaunch } from "./launch.ts";
import { parse } from "./lines.ts";
import type { Notice } from "./membership.ts";
import { type DirectoryLine, FLOW, is_directory_line, type Welcome } from "./protocol.ts";
import { bootstrap_timeout_ms } from "./settings.ts";

export type JoinOptions = Omit<HelloFields, "mark"> & { device_name: string };

const RELEASE_TIMEOUT_MS = 2000;
const LONGEST_PAUSE_MS = 20;

/** The first thread to come forms the job. The inbox's first line tells all how that went. */
function connect_once(launch: ForeignLaunch, { device_name, ...fields }: JoinOptions): Journal {
  const name = `${launch.mark}-${randomBytes(8).toString("hex")}`;
  const claim = native.directory_claim(to_c_string(name));
  if (claim < 0) throw bootstrap_error(`memfd_create: ${errno_name(claim)}; raise \`ulimit -n\``);
  const mark = { pid: process.pid, fd: native.directory_inbox(), name };
  const inbox = new Journal("self", mark.fd);
  if (claim === 0) return inbox;
  try {
    const [socket, welcome] = handshake(discover(launch, device_name), { ...fields, mark });
    native.directory_attach(socket, FLOW.receipt);
    inbox.append(welcome);
    return inbox;
  } catch (error) {
    const problem = problem_of(error as Error);
    inbox.append({ kind: "refusal", problem: problem.replace(/[^ -~]/g, " ").slice(0, 4096) });
    closeSync(inbox.fd);
    throw error;
  }
}

export class DirectoryClient {
  readonly welcome: Welcome;
  /** Why the directory cannot be reached any more, or "". */
  loss = "";
  private readonly inbox: Journal;
  private unread: DirectoryLine[] = [];
  private is_member = false;
  private exit_code: number | undefined;

  constructor(launch: ForeignLaunch, options: JoinOptions) {
    this.inbox = connect_once(launch, options);
    const first = this.wait_for(() => true, 4 * bootstrap_timeout_ms());
    if (first?.kind !== "welcome") {
      closeSync(this.inbox.fd);
      throw bootstrap_error(
        first?.kind === "refusal" ? first.problem : "the thread that was forming the job has ended",
      );
    }
    this.welcome = first;
    if (!isMainThread) return;
    process.on("exit", (code) => {
      this.exit_code = code & 255;
      this.announce_exit();
    });
  }

  private fetch(): void {
    if (this.loss) return;
    const result = native.directory_sync();
    for (const text of this.inbox.read_lines()) {
      const line = parse(text, is_directory_line);
      if (line === undefined) {
        this.loss = "sent a malformed line";
        return;
      }
      if (line.kind === "abort") native.process_exit(line.code);
      this.unread.push(line);
    }
    if (result === -constants.errno.EPIPE || result === -constants.errno.ECONNRESET)
      this.loss = "has ended";
    else if (result < 0) this.loss = "does not answer (LCI_HOST_TIMEOUT)";
  }

  /** Drops the lines before the one that is wanted. */
  private wait_for(
    is_wanted: (line: DirectoryLine) => boolean,
    timeout_ms: number,
  ): DirectoryLine | undefined {
    for (const start = clock_ms(); ; ) {
      this.fetch();
      const index = this.unread.findIndex(is_wanted);
      const passed = this.unread.splice(0, index < 0 ? Infinity : index + 1);
      if (index >= 0) return passed[index];
      const waited = clock_ms() - start;
      if (this.loss || waited > timeout_ms) return undefined;
      pause(Math.min(0.1 + waited / 8, LONGEST_PAUSE_MS));
    }
  }

  /** Waits for the answer to a join that is in the journal. Gives "", or why it may not stay. */
  confirm_join(token: string): string {
    const is_answer = (line: DirectoryLine) => line.kind === "joined" && line.token === token;
    const answer = this.wait_for(is_answer, bootstrap_timeout_ms());
    this.is_member = true;
    if (answer?.kind === "joined") return answer.mismatch;
    return `the job directory beside rank 0 ${this.loss || "does not answer"}`;
  }

  notices_for(thread: number): Notice[] {
    this.fetch();
    const { rank_n } = this.welcome;
    return this.unread
      .splice(0)
      .flatMap((line) =>
        line.kind === "tell_all" || (line.kind === "tell" && line.thread === thread)
          ? [line.notice]
          : [],
      )
      .filter((notice) => !("rank" in notice) || notice.rank < rank_n);
  }

  note_leaving(): void {
    this.is_member = false;
    if (this.exit_code !== undefined) this.announce_exit();
  }

  /** Only a rank that ends well waits. One that has not finalised may yet, in a later listener. */
  private announce_exit(): void {
    const waits = this.exit_code === 0 && !this.is_member;
    const journal = new Journal("self", native.process_journal());
    journal.append({ kind: "ending", code: this.exit_code ?? 0, waits });
    closeSync(journal.fd);
    const timeout_ms = this.welcome.rank === 0 ? Infinity : RELEASE_TIMEOUT_MS;
    if (waits) this.wait_for(({ kind }) => kind === "released", timeout_ms);
    else native.directory_sync();
  }
}
