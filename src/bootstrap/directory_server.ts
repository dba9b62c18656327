// The job directory under other launchers than `lci run`: lines in, lines out. A rank is alive for
// as long as its connection is. The sockets are in directory_server_entry.ts.
import { randomUUID } from "node:crypto";
import { Directory } from "./directory.ts";
import { type Applicant, type Charter, Formation } from "./formation.ts";
import { LineSplitter, line_of, parse } from "./lines.ts";
import type { Notice } from "./membership.ts";
import {
  type DirectoryLine,
  FLOW,
  is_member_line,
  is_newcomer_line,
  is_proof,
  LONGEST_LINE,
  type MemberLine,
  type Place,
  prove,
} from "./protocol.ts";

/** How many connections without the secret are kept, beyond one for each rank. */
const SPARE_STRANGERS = 256;
const LONGEST_HELLO = 4096;

export class Connection {
  readonly challenge = randomUUID();
  splitter = new LineSplitter(LONGEST_HELLO);
  applicant: Applicant | undefined;
  /** The rank's exit code, if it has announced one. */
  code = 0;
  is_closed = false;
  output = "";
  /** How much of `output` may be sent. */
  credit = Infinity;
  /** While its rank has a live thread: how much of the news has gone into `output`. */
  news_taken: number | undefined;
}

export class Hub {
  readonly formation: Formation;
  /** Connections with something to send, or to be closed. The caller empties it. */
  readonly due = new Set<Connection>();
  private readonly charter: Charter;
  private readonly strangers = new Set<Connection>();
  private readonly members = new Map<number, Connection>();
  /** Ranks that have a live thread, and so want the news. */
  private readonly listeners = new Map<number, Connection>();
  private readonly yet_to_join = new Set<number>();
  /** Rank 0, when it has finished. Its exit may take its container, and this process, with it. */
  private lingering: Connection | undefined;
  private directory: Directory | undefined;
  /** What all are to hear, kept once. A rank takes it as it makes room, and not once it has left. */
  private readonly news: { subject: number; text: string }[] = [];
  private news_announced = 0;

  constructor(charter: Charter) {
    this.charter = charter;
    this.formation = new Formation(charter);
  }

  get is_over(): boolean {
    const { phase } = this.formation;
    return phase === "refused" || (phase === "formed" && this.members.size === 0);
  }

  open(): Connection {
    if (this.strangers.size >= this.charter.rank_n + SPARE_STRANGERS) this.evict_stranger();
    const connection = new Connection();
    this.strangers.add(connection);
    this.say(connection, { kind: "challenge", challenge: connection.challenge });
    return connection;
  }

  /** Closes the oldest connection that has not shown the secret. False if there is none. */
  evict_stranger(): boolean {
    const [oldest] = this.strangers;
    if (oldest) this.close(oldest, "");
    return oldest !== undefined;
  }

  receive(connection: Connection, chunk: string): void {
    for (const line of connection.splitter.push(chunk)) {
      if (connection.is_closed) return;
      if (!this.take(connection, line))
        this.close(connection, "it sent the job directory a malformed line");
    }
  }

  /** `fault` is "" for a connection that the other side closed. */
  close(connection: Connection, fault: string): void {
    if (connection.is_closed) return;
    connection.is_closed = true;
    this.due.add(connection);
    this.strangers.delete(connection);
    const { applicant, code } = connection;
    if (applicant === undefined) return;
    const { rank } = applicant.hello;
    if (this.members.get(rank) === connection) this.members.delete(rank);
    if (this.directory === undefined) this.formation.remove(applicant);
    else this.dismiss(rank, fault || (code === 0 ? "" : `it exited with code ${code}`));
  }

  /** Call after each batch of input, and now and then. */
  settle(now: number): void {
    this.formation.check_time(now);
    this.directory?.answer();
    this.announce_news();
    if (this.lingering && this.listeners.size + this.yet_to_join.size === 0) {
      this.say(this.lingering, { kind: "released" });
      this.lingering = undefined;
    }
  }

  /** Up to `most` bytes that may be sent now. */
  sendable(connection: Connection, most: number): string {
    const size = Math.min(most, connection.credit);
    this.take_news(connection, size);
    return connection.output.slice(0, size);
  }

  note_sent(connection: Connection, size: number): void {
    connection.output = connection.output.slice(size);
    connection.credit -= size;
  }

  private take_news(connection: Connection, enough: number): void {
    let taken = connection.news_taken;
    if (taken === undefined) return;
    const rank = connection.applicant?.hello.rank;
    for (; taken < this.news.length && connection.output.length < enough; taken++)
      if (this.news[taken].subject !== rank) connection.output += this.news[taken].text;
    connection.news_taken = taken;
  }

  private announce_news(): void {
    if (this.news_announced === this.news.length) return;
    const listeners = [...this.listeners.values()];
    const stale = listeners.reduce(
      (least, { news_taken = 0 }) => Math.min(least, news_taken),
      this.news.length,
    );
    this.news.splice(0, stale);
    this.news_announced = this.news.length;
    for (const listener of listeners) {
      listener.news_taken = (listener.news_taken ?? 0) - stale;
      this.due.add(listener);
    }
  }

  private say(connection: Connection, line: DirectoryLine): void {
    // Notices keep the order in which things happened.
    this.take_news(connection, Infinity);
    connection.output += line_of(line);
    this.due.add(connection);
  }

  private stop_telling(rank: number): void {
    const listener = this.listeners.get(rank);
    if (listener) listener.news_taken = undefined;
    this.listeners.delete(rank);
  }

  private dismiss(rank: number, fault: string): void {
    this.stop_telling(rank);
    this.yet_to_join.delete(rank);
    const cause = fault || "its process has ended";
    this.directory?.apply({ kind: "exit", rank, failed: fault !== "", cause });
  }

  /** A rank's threads learn of each other from its own journal. */
  private tell(notice: Notice, to?: Place): void {
    if (notice.kind === "dump") return;
    const subject = "rank" in notice ? notice.rank : -1;
    if (to === undefined) {
      const text = line_of({ kind: "tell_all", notice } satisfies DirectoryLine);
      this.news.push({ subject, text });
      return;
    }
    const listener = this.listeners.get(to.rank);
    if (listener && to.rank !== subject)
      this.say(listener, { kind: "tell", thread: to.thread, notice });
  }

  /** False if the line has no place here. */
  private take(connection: Connection, line: string): boolean {
    const { applicant } = connection;
    if (applicant === undefined) return this.admit(connection, line);
    if (this.directory === undefined) {
      const report = parse(line, is_newcomer_line);
      if (report?.kind !== "probed" || !this.formation.report(applicant, report.unreachable))
        return false;
      if (this.formation.phase === "formed") this.begin(applicant.hello.thread_n);
      return true;
    }
    if (line === "") {
      connection.credit += FLOW.receipt;
      this.due.add(connection);
      return true;
    }
    const entry = parse(line, is_member_line);
    return (
      entry !== undefined && this.serve(connection, applicant.hello.rank, entry, this.directory)
    );
  }

  private admit(connection: Connection, line: string): boolean {
    const { secret } = this.charter;
    const hello = parse(line, is_newcomer_line);
    if (hello?.kind !== "hello") return false;
    if (!is_proof(hello.proof, prove(secret, "rank", connection.challenge))) {
      this.say(connection, { kind: "denied" });
      return false;
    }
    this.strangers.delete(connection);
    connection.splitter = new LineSplitter(LONGEST_LINE.from_rank);
    this.say(connection, { kind: "admitted", proof: prove(secret, "directory", hello.challenge) });
    const applicant: Applicant = { hello, say: (answer) => this.say(connection, answer) };
    if (!this.formation.add(applicant)) return false;
    connection.applicant = applicant;
    this.members.set(hello.rank, connection);
    return true;
  }

  private begin(thread_n: number): void {
    this.directory = new Directory(this.charter.rank_n, thread_n, (notice, to) =>
      this.tell(notice, to),
    );
    for (const [rank, member] of this.members) {
      this.yet_to_join.add(rank);
      member.credit = member.output.length + FLOW.window;
    }
  }

  private serve(
    member: Connection,
    rank: number,
    entry: MemberLine,
    directory: Directory,
  ): boolean {
    if (entry.kind === "ending") {
      member.code = entry.code;
      if (!entry.waits) return true;
      this.dismiss(rank, "");
      if (rank === 0) this.lingering = member;
      else this.say(member, { kind: "released" });
      return true;
    }
    if (entry.rank !== rank) return false;
    if (entry.kind === "ask") {
      directory.look_up(entry, entry.of);
      return entry.of.rank < this.charter.rank_n;
    }
    directory.apply(entry);
    if (entry.kind === "leave" && !directory.has_live_thread(rank)) this.stop_telling(rank);
    const state = directory.state_of(entry);
    if (entry.kind === "join" && state?.token === entry.token) {
      this.yet_to_join.delete(rank);
      this.listeners.set(rank, member);
      member.news_taken ??= this.news.length;
      this.say(member, { kind: "joined", token: state.token, clash: state.clash });
      for (const notice of directory.absences()) this.tell(notice, entry);
    }
    return true;
  }
}
