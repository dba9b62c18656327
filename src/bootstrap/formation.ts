// The directory's side of forming a job: all ranks come, agree, and try who can share memory.

import { randomBytes } from "node:crypto";
import { clock_ms } from "./clock.ts";
import { did_not_join, disagreement, name_ranks } from "./errors.ts";
import { type DirectoryLine, type Hello, runs_of } from "./protocol.ts";

/** What rank 0 tells the directory's process. */
export interface ServerSettings {
  rank_n: number;
  secret: string;
  timeout_ms: number;
}

/** A connection that has shown the secret. */
export interface Participant {
  hello: Hello;
  send(line: DirectoryLine): void;
}

/** How long a job that cannot form waits for more ranks, so that they too hear why. */
const REFUSAL_DELAY_MS = 2000;

export class Formation {
  readonly job = randomBytes(6).toString("hex");
  phase: "gathering" | "probing" | "formed" | "refused" = "gathering";
  readonly participants = new Set<Participant>();
  private readonly settings: ServerSettings;
  private deadline: number;
  private readonly taken = new Set<number>();
  private first: Hello | undefined;
  /** By rank: those that claim its kernel and namespaces, less those that it cannot reach. */
  private readonly reached = new Map<number, Set<number>>();
  private readonly probing = new Set<Participant>();

  constructor(settings: ServerSettings) {
    this.settings = settings;
    this.deadline = clock_ms() + settings.timeout_ms;
  }

  /** False if it was turned away. */
  add(participant: Participant): boolean {
    const { hello } = participant;
    if (this.phase !== "gathering") {
      const problem = `rank ${hello.rank} came to a job that has all its ${this.settings.rank_n} ranks`;
      participant.send({
        kind: "refusal",
        problem: `${problem}; give each process a RANK of its own`,
      });
      return false;
    }
    this.first ??= hello;
    if (this.taken.has(hello.rank) || this.mismatches([this.first, hello]).length > 0)
      this.deadline = Math.min(this.deadline, clock_ms() + REFUSAL_DELAY_MS);
    this.participants.add(participant);
    this.taken.add(hello.rank);
    if (this.participants.size >= this.settings.rank_n) this.end_gathering();
    return true;
  }

  /** A rank that ends while the others gather may be started again, but for the directory's own. */
  remove(participant: Participant): void {
    const { rank } = participant.hello;
    this.participants.delete(participant);
    this.taken.delete(rank);
    if (this.phase === "probing" || rank === 0)
      this.refuse(`rank ${rank} ended before the job had formed`);
  }

  check_time(now: number): void {
    if (now < this.deadline) return;
    if (this.phase === "gathering") this.end_gathering();
    else if (this.phase === "probing") {
      const silent = [...this.probing].map(({ hello }) => hello.rank);
      this.refuse(did_not_join(silent, this.settings.timeout_ms));
    }
  }

  refuse(problem: string): void {
    if (this.phase === "formed" || this.phase === "refused") return;
    this.phase = "refused";
    for (const { send } of this.participants)
      send({ kind: "refusal", problem: problem.slice(0, 4096) });
  }

  private mismatches(hellos: Hello[]): string[] {
    return [
      disagreement(hellos, "release"),
      disagreement(hellos, "rank_n"),
      disagreement(hellos, "thread_n"),
      disagreement(
        hellos.filter(({ backend }) => backend !== ""),
        "backend",
      ),
    ].filter((problem) => problem !== "");
  }

  private end_gathering(): void {
    const { rank_n, timeout_ms } = this.settings;
    const hellos = [...this.participants].map(({ hello }) => hello);
    const present = new Set<number>();
    const doubled = hellos
      .map(({ rank }) => rank)
      .filter((rank) => present.has(rank) || !present.add(rank));
    const absent = Array.from({ length: rank_n }, (_, rank) => rank).filter(
      (rank) => !present.has(rank),
    );
    const problems = this.mismatches(hellos);
    if (doubled.length > 0) {
      const instead = absent.length > 0 ? `, and ${name_ranks(absent)} not at all` : "";
      const problem = `${name_ranks(doubled)} came more than once${instead}`;
      problems.push(`${problem}; give each process a RANK of its own`);
    }
    if (problems.length === 0 && absent.length > 0) problems.push(did_not_join(absent, timeout_ms));
    if (problems.length > 0) this.refuse(problems.join(". Also, "));
    else this.start_probing();
  }

  private start_probing(): void {
    this.phase = "probing";
    this.deadline = clock_ms() + this.settings.timeout_ms;
    const groups = new Map<string, Participant[]>();
    for (const participant of this.participants) {
      const key = `${participant.hello.network} ${participant.hello.processes}`;
      const group = groups.get(key) ?? [];
      group.push(participant);
      groups.set(key, group);
    }
    for (const group of groups.values()) {
      const marks = group.map(({ hello: { rank, mark } }) => {
        return { rank, pid: mark.pid, fd: mark.fd, name: mark.name };
      });
      for (const participant of group) {
        this.reached.set(participant.hello.rank, new Set(marks.map(({ rank }) => rank)));
        this.probing.add(participant);
        participant.send({ kind: "probe", marks });
      }
    }
  }

  /** False if no such report was due. */
  report(participant: Participant, unreachable: number[]): boolean {
    if (this.phase !== "probing" || !this.probing.delete(participant)) return false;
    const { rank } = participant.hello;
    // Each of a pair opens the other's files, so a failure in one direction parts them.
    for (const other of unreachable) {
      this.reached.get(rank)?.delete(other);
      this.reached.get(other)?.delete(rank);
    }
    if (this.probing.size === 0) this.welcome();
    return true;
  }

  private welcome(): void {
    const { rank_n } = this.settings;
    const one_host = [...this.reached.values()].every((ranks) => ranks.size === rank_n);
    const one_network =
      new Set([...this.participants].map(({ hello }) => hello.network)).size === 1;
    const confined = [...this.participants].find(({ hello }) => /^(\w+:)?shm$/.test(hello.backend));
    if (confined && !one_host) {
      const [rank, near] =
        [...this.reached].sort(([a], [b]) => a - b).find(([, ranks]) => ranks.size < rank_n) ?? [];
      const far = [...this.reached.keys()].filter((other) => !near?.has(other));
      const problem = `rank ${rank} shares no memory with ${name_ranks(far)}`;
      this.refuse(`the backend is "${confined.hello.backend}", but ${problem}; use "auto"`);
      return;
    }
    this.phase = "formed";
    const lowest = (_: unknown, rank: number) =>
      [...(this.reached.get(rank) ?? [])].reduce((a, b) => Math.min(a, b), rank);
    const hosts = one_host ? [] : runs_of(Array.from({ length: rank_n }, lowest));
    const common = {
      kind: "welcome",
      rank_n,
      job: this.job,
      one_host,
      one_network,
      hosts,
    } as const;
    for (const { hello, send } of this.participants) {
      const neighbours = one_host ? [] : [...(this.reached.get(hello.rank) ?? [])];
      send({ ...common, rank: hello.rank, neighbours });
    }
    this.reached.clear();
  }
}
