// A rank's side of forming the job. See formation.ts for the directory's.
import { randomUUID } from "node:crypto";
import { constants } from "node:os";
import { native } from "../../ffi/base.ts";
import { package_version } from "../../ffi/root.ts";
import { to_c_string } from "../../ffi/text.ts";
import { Channel, pause, time_left } from "./channel.ts";
import type { Meeting } from "./discovery.ts";
import { bootstrap_error, errno_name } from "./errors.ts";
import { can_reach, namespace_id } from "./host.ts";
import { line_of, parse } from "./lines.ts";
import {
  type DirectoryLine,
  type Hello,
  is_directory_line,
  is_proof,
  LONGEST_LINE,
  type NewcomerLine,
  prove,
  type Welcome,
} from "./protocol.ts";
import { bootstrap_timeout_ms, host_timeout_ms } from "./settings.ts";

export type Terms = Pick<Hello, "thread_n" | "backend" | "mark">;

const CONNECT_MS = 2000;
const GREETING_MS = 10_000;
const RETRY_MS = { least: 5, most: 500 };

function hear(channel: Channel, deadline: number): DirectoryLine | undefined {
  return parse(channel.read(deadline) ?? "", is_directory_line);
}

function say(channel: Channel, line: NewcomerLine, deadline: number): void {
  channel.write(line_of(line), deadline);
}

/** Each side shows the other that it has the secret. Gives "" or what went wrong. */
function introduce(channel: Channel, meeting: Meeting, terms: Terms, deadline: number): string {
  const { rank, rank_n, secret } = meeting;
  const greeting = hear(channel, deadline);
  if (greeting?.kind !== "challenge") return "no job directory answers there";
  const hello: Hello = {
    kind: "hello",
    proof: prove(secret, "rank", greeting.challenge),
    challenge: randomUUID(),
    rank,
    rank_n,
    release: package_version(),
    network: namespace_id("net"),
    processes: namespace_id("pid"),
    ...terms,
  };
  say(channel, hello, deadline);
  const answer = hear(channel, deadline);
  if (answer?.kind === "denied") return "denied";
  const is_genuine =
    answer?.kind === "admitted" &&
    is_proof(answer.proof, prove(secret, "directory", hello.challenge));
  return is_genuine ? "" : "what answers there is not this job's directory";
}

/** Ranks start in any order, so this keeps trying. */
function reach(meeting: Meeting, terms: Terms): Channel {
  const { rank, hosts, port, is_port_taken } = meeting;
  const timeout_ms = bootstrap_timeout_ms();
  const deadline = performance.now() + timeout_ms;
  const where = port === 0 ? hosts[0] : `${hosts.join(" or ")}, port ${port}`;
  for (let delay = RETRY_MS.least; ; delay = Math.min(delay * 1.5, RETRY_MS.most)) {
    let problem = "";
    for (const host of hosts) {
      const fd = native.socket_open(to_c_string(host), port, 0, CONNECT_MS);
      if (fd < 0) {
        problem = fd === -constants.errno.ENOENT ? "the name does not resolve" : errno_name(fd);
        continue;
      }
      const channel = new Channel(fd, LONGEST_LINE.to_rank);
      const patience = Math.min(time_left(deadline) + CONNECT_MS, GREETING_MS);
      problem = introduce(channel, meeting, terms, performance.now() + patience);
      if (problem === "") return channel;
      channel.close();
    }
    if (is_port_taken)
      throw bootstrap_error(`rank 0 cannot listen at ${where}, which is in use; choose another`);
    if (rank === 0 && problem === "ECONNREFUSED") {
      const remedy =
        "see that this user may start another process, and that there is memory for it";
      throw bootstrap_error(`the process of the job directory did not start; ${remedy}`);
    }
    if (problem === "denied") {
      const remedy = "give all ranks the same LCI_JOB_SECRET, and each job a port of its own";
      throw bootstrap_error(`the job at ${where} has another secret than rank ${rank}; ${remedy}`);
    }
    if (time_left(deadline) === 0) {
      throw bootstrap_error(
        `rank ${rank} did not find rank 0 at ${where} within ${timeout_ms / 1000} s (${problem}); ` +
          "see that it runs and can be reached, or raise LCI_BOOTSTRAP_TIMEOUT",
      );
    }
    pause(Math.min(delay, time_left(deadline)));
  }
}

/** Waits until the job has formed, and gives the connection to its directory. */
export function enrol(meeting: Meeting, terms: Terms): [number, Welcome] {
  const channel = reach(meeting, terms);
  native.socket_guard(channel.fd, host_timeout_ms());
  // The directory keeps the time, and names those who are late.
  const deadline = performance.now() + 2 * bootstrap_timeout_ms() + GREETING_MS;
  let line = hear(channel, deadline);
  if (line?.kind === "probe") {
    const unreachable = line.marks.filter((mark) => !can_reach(mark)).map(({ rank }) => rank);
    say(channel, { kind: "probed", unreachable }, deadline);
    line = hear(channel, deadline);
  }
  if (line?.kind === "welcome" && line.rank === meeting.rank && line.rank_n === meeting.rank_n)
    return [channel.fd, line];
  channel.close();
  throw bootstrap_error(
    line?.kind === "refusal"
      ? line.problem
      : `rank ${meeting.rank} lost the job directory beside rank 0 before the job had formed`,
  );
}
