// The job directory under other launchers than `lci run`: lines in, lines out. A rank is alive for
// as long as its connection is. The sockets are in directory_server_entry.ts.
import { randomUUID } from "node:crypto";
import { Directory } from "./directory.ts";
import { Formation, type Participant, type ServerSettings } from "./formation.ts";
import { LineSplitter, line_of, parse } from "./lines.ts";
import type { Notice } from "./membership.ts";
import {
  type DirectoryLine,
  FLOW,
  is_handshake_line,
  is_member_line,
  is_proof,
  LONGEST_LINE,
  type MemberLine,
  type Place,
  prove,
} from "./protocol.ts";

/** How many connections without the secret are kept, beyond one for each rank. */
const SPARE_UNAUTHENTICATED = 256;
const LONGEST_HELLO = 4096;

export class Connection {
  readonly challenge = randomUUID();
  splitter = new LineSplitter(LONGEST_HELLO);
  participant: Participant | undefined;
  /** The rank's exit code, if it has announced one. */
  code = 0;
  is_closed = false;
  output = "";
  /** How much of `output` may be sent. */
  credit = Infinity;
  /** While its rank has a live thread: how much of the broadcasts has gone into `output`. */
  broadcasts_taken: number | undefined;
}

export class DirectoryServer {
  readonly formation: Formation;
  /** Connections with something to send, or to be closed. The caller empties it. */
  readonly due = new Set<Connection>();
  private readonly settings: ServerSettings;
  private readonly unauthenticated = new Set<Connection>();
  private readonly members = new Map<number, Connection>();
  /** Ranks that have a live thread, and so want the broadcasts. */
  private readonly subscribers = new Map<number, Connection>();
  private readonly yet_to_join = new Set<number>();
  /** Rank 0, when it has finished. Its exit may take its container, and this process, with it. */
  private waiting_to_exit: Connection | undefined;
  private directory: Directory | undefined;
  /** What all are to hear, kept once. A rank takes it as it makes room, and not once it has left. */
  private readonly broadcasts: { subject: number; text: string }[] = [];
  private broadcasts_scheduled = 0;

  constructor(settings: ServerSettings) {
    this.settings = settings;
    this.formation = new Formation(settings);
  }

  get is_over(): boolean {
    const { phase } = this.formation;
    return phase === "refused" || (phase === "formed" && this.members.size === 0);
  }

  open(): Connection {
    if (this.unauthenticated.size >= this.settings.rank_n + SPARE_UNAUTHENTICATED)
      this.evict_unauthenticated();
    const connection = new Connection();
    this.unauthenticated.add(connection);
    this.send(connection, { kind: "challenge", challenge: connection.challenge });
    return connection;
  }

  /** Closes the oldest connection that has not shown the secret. False if there is none. */
  evict_unauthenticated(): boolean {
    const [oldest] = this.unauthenticated;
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
    this.unauthenticated.delete(connection);
    const { participant, code } = connection;
    if (participant === undefined) return;
    const { rank } = participant.hello;
    if (this.members.get(rank) === connection) this.members.delete(rank);
    if (this.directory === undefined) this.formation.remove(participant);
    else this.record_exit(rank, fault || (code === 0 ? "" : `it exited with code ${code}`));
  }

  /** Call after each batch of input, and now and then. */
  settle(now: number): void {
    this.formation.check_time(now);
    this.directory?.answer();
    this.schedule_broadcasts();
    if (this.waiting_to_exit && this.subscribers.size + this.yet_to_join.size === 0) {
      this.send(this.waiting_to_exit, { kind: "released" });
      this.waiting_to_exit = undefined;
    }
  }

  /** Up to `most` bytes that may be sent now. */
  sendable(connection: Connection, most: number): string {
    const size = Math.min(most, connection.credit);
    this.take_broadcasts(connection, size);
    return connection.output.slice(0, size);
  }

  note_sent(connection: Connection, size: number): void {
    connection.output = connection.output.slice(size);
    connection.credit -= size;
  }

  private take_broadcasts(connection: Connection, enough: number): void {
    let taken = connection.broadcasts_taken;
    if (taken === undefined) return;
    const rank = connection.participant?.hello.rank;
    for (; taken < this.broadcasts.length && connection.output.length < enough; taken++)
      if (this.broadcasts[taken].subject !== rank) connection.output += this.broadcasts[taken].text;
    connection.broadcasts_taken = taken;
  }

  private schedule_broadcasts(): void {
    if (this.broadcasts_scheduled === this.broadcasts.length) return;
    const subscribers = [...this.subscribers.values()];
    const stale = subscribers.reduce(
      (least, { broadcasts_taken = 0 }) => Math.min(least, broadcasts_taken),
      this.broadcasts.length,
    );
    this.broadcasts.splice(0, stale);
    this.broadcasts_scheduled = this.broadcasts.length;
    for (const subscriber of subscribers) {
      subscriber.broadcasts_taken = (subscriber.broadcasts_taken ?? 0) - stale;
      this.due.add(subscriber);
    }
  }

  private send(connection: Connection, line: DirectoryLine): void {
    // Notices keep the order in which things happened.
    this.take_broadcasts(connection, Infinity);
    connection.output += line_of(line);
    this.due.add(connection);
  }

  private unsubscribe(rank: number): void {
    const subscriber = this.subscribers.get(rank);
    if (subscriber) subscriber.broadcasts_taken = undefined;
    this.subscribers.delete(rank);
  }

  private record_exit(rank: number, fault: string): void {
    this.unsubscribe(rank);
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
      this.broadcasts.push({ subject, text });
      return;
    }
    const subscriber = this.subscribers.get(to.rank);
    if (subscriber && to.rank !== subject)
      this.send(subscriber, { kind: "tell", thread: to.thread, notice });
  }

  /** False if the line has no place here. */
  private take(connection: Connection, line: string): boolean {
    const { participant } = connection;
    if (participant === undefined) return this.admit(connection, line);
    if (this.directory === undefined) {
      const report = parse(line, is_handshake_line);
      if (report?.kind !== "probed" || !this.formation.report(participant, report.unreachable))
        return false;
      if (this.formation.phase === "formed") this.begin(participant.hello.thread_n);
      return true;
    }
    if (line === "") {
      connection.credit += FLOW.receipt;
      this.due.add(connection);
      return true;
    }
    const entry = parse(line, is_member_line);
    return (
      entry !== undefined && this.serve(connection, participant.hello.rank, entry, this.directory)
    );
  }

  private admit(connection: Connection, line: string): boolean {
    const { secret } = this.settings;
    const hello = parse(line, is_handshake_line);
    if (hello?.kind !== "hello") return false;
    if (!is_proof(hello.proof, prove(secret, "rank", connection.challenge))) {
      this.send(connection, { kind: "denied" });
      return false;
    }
    this.unauthenticated.delete(connection);
    connection.splitter = new LineSplitter(LONGEST_LINE.from_rank);
    this.send(connection, { kind: "admitted", proof: prove(secret, "directory", hello.challenge) });
    const participant: Participant = { hello, send: (answer) => this.send(connection, answer) };
    if (!this.formation.add(participant)) return false;
    connection.participant = participant;
    this.members.set(hello.rank, connection);
    return true;
  }

  private begin(thread_n: number): void {
    this.directory = new Directory(this.settings.rank_n, thread_n, (notice, to) =>
      this.tell(notice, to),
    );
    for (const [rank, member] of this.members) {
      this.yet_to_join.add(rank);
      member.credit = member.output.length + FLOW.window;
    }
  }

  /** A rank that computes reads nothing, but a thread of it wakes when its connection closes. */
  private abort(code: number): void {
    for (const member of this.members.values()) {
      const begun_line = member.output.slice(0, member.output.indexOf("\n") + 1);
      member.output = begun_line + line_of({ kind: "abort", code } satisfies DirectoryLine);
      member.credit = Infinity;
      member.broadcasts_taken = undefined;
      member.is_closed = true;
      this.due.add(member);
    }
    this.members.clear();
    this.subscribers.clear();
    this.waiting_to_exit = undefined;
  }

  private serve(
    member: Connection,
    rank: number,
    entry: MemberLine,
    directory: Directory,
  ): boolean {
    if (entry.kind === "abort") {
      this.abort(entry.code);
      return true;
    }
    if (entry.kind === "ending") {
      member.code = entry.code;
      if (!entry.waits) return true;
      this.record_exit(rank, "");
      if (rank === 0) this.waiting_to_exit = member;
      else this.send(member, { kind: "released" });
      return true;
    }
    if (entry.rank !== rank) return false;
    if (entry.kind === "ask") {
      directory.look_up(entry, entry.of);
      return entry.of.rank < this.settings.rank_n;
    }
    directory.apply(entry);
    if (entry.kind === "leave" && !directory.has_live_thread(rank)) this.unsubscribe(rank);
    const state = directory.state_of(entry);
    if (entry.kind === "join" && state?.token === entry.token) {
      this.yet_to_join.delete(rank);
      this.subscribers.set(rank, member);
      member.broadcasts_taken ??= this.broadcasts.length;
      this.send(member, { kind: "joined", token: state.token, mismatch: state.mismatch });
      for (const notice of directory.past_departures()) this.tell(notice, entry);
    }
    return true;
  }
}
