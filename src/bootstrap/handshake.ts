// A rank's side of forming the job. See formation.ts for the directory's.

import { randomUUID } from "node:crypto";
import { constants } from "node:os";
import { native } from "../../ffi/base.ts";
import { package_version } from "../../ffi/root.ts";
import { to_c_string } from "../../ffi/text.ts";
import { Channel, pause, time_left } from "./channel.ts";
import { clock_ms } from "./clock.ts";
import type { Contact } from "./discovery.ts";
import { bootstrap_error, errno_name } from "./errors.ts";
import { can_reach, namespace_id } from "./host.ts";
import { line_of, parse } from "./lines.ts";
import {
  type DirectoryLine,
  type HandshakeLine,
  type Hello,
  is_directory_line,
  is_proof,
  LONGEST_LINE,
  prove,
  type Welcome,
} from "./protocol.ts";
import { bootstrap_timeout_ms, host_timeout_ms } from "./settings.ts";

export type HelloFields = Pick<Hello, "thread_n" | "backend" | "mark">;

const CONNECT_MS = 2000;
const CHALLENGE_MS = 10_000;
const RETRY_MS = { least: 5, most: 500 };

function receive(channel: Channel, deadline: number): DirectoryLine | undefined {
  return parse(channel.read(deadline) ?? "", is_directory_line);
}

function send(channel: Channel, line: HandshakeLine, deadline: number): void {
  channel.write(line_of(line), deadline);
}

const FAILURES = {
  silent: "no job directory answers there",
  denied: "denied",
  foreign: "what answers there is not this job's directory",
};

/** Why a connection failed: in its authentication, or before that with a negative errno. */
type Failure = keyof typeof FAILURES | number;

function describe(failure: Failure): string {
  if (typeof failure === "string") return FAILURES[failure];
  return failure === -constants.errno.ENOENT ? "the name does not resolve" : errno_name(failure);
}

/** Each side shows the other that it has the secret. */
function authenticate(
  channel: Channel,
  contact: Contact,
  fields: HelloFields,
  deadline: number,
): Failure | undefined {
  const { rank, rank_n, secret } = contact;
  const first = receive(channel, deadline);
  if (first?.kind !== "challenge") return "silent";
  const hello: Hello = {
    kind: "hello",
    proof: prove(secret, "rank", first.challenge),
    challenge: randomUUID(),
    rank,
    rank_n,
    release: package_version(),
    network: namespace_id("net"),
    processes: namespace_id("pid"),
    ...fields,
  };
  send(channel, hello, deadline);
  const answer = receive(channel, deadline);
  if (answer?.kind === "denied") return "denied";
  const is_genuine =
    answer?.kind === "admitted" &&
    is_proof(answer.proof, prove(secret, "directory", hello.challenge));
  return is_genuine ? undefined : "foreign";
}

/** Ranks start in any order, so this keeps trying. */
function connect(contact: Contact, fields: HelloFields): Channel {
  const { rank, hosts, port, is_port_taken } = contact;
  const timeout_ms = bootstrap_timeout_ms();
  const deadline = clock_ms() + timeout_ms;
  const where = port === 0 ? hosts[0] : `${hosts.join(" or ")}, port ${port}`;
  for (let delay = RETRY_MS.least; ; delay = Math.min(delay * 1.5, RETRY_MS.most)) {
    let failure: Failure = "silent";
    for (const host of hosts) {
      const fd = native.socket_open(to_c_string(host), port, 0, CONNECT_MS);
      if (fd < 0) {
        failure = fd;
        continue;
      }
      const channel = new Channel(fd, LONGEST_LINE.to_rank);
      const wait_ms = Math.min(time_left(deadline) + CONNECT_MS, CHALLENGE_MS);
      const outcome = authenticate(channel, contact, fields, clock_ms() + wait_ms);
      if (outcome === undefined) return channel;
      failure = outcome;
      channel.close();
    }
    if (is_port_taken)
      throw bootstrap_error(`rank 0 cannot listen at ${where}, which is in use; choose another`);
    if (rank === 0 && failure === -constants.errno.ECONNREFUSED) {
      const remedy =
        "see that this user may start another process, and that there is memory for it";
      throw bootstrap_error(`the process of the job directory did not start; ${remedy}`);
    }
    if (failure === "denied") {
      const remedy = "give all ranks the same LCI_JOB_SECRET, and each job a port of its own";
      throw bootstrap_error(`the job at ${where} has another secret than rank ${rank}; ${remedy}`);
    }
    if (time_left(deadline) === 0) {
      throw bootstrap_error(
        `rank ${rank} did not find rank 0 at ${where} within ${timeout_ms / 1000} s (${describe(failure)}); ` +
          "see that it runs and can be reached, or raise LCI_BOOTSTRAP_TIMEOUT",
      );
    }
    pause(Math.min(delay, time_left(deadline)));
  }
}

/** Waits until the job has formed, and gives the connection to its directory. */
export function handshake(contact: Contact, fields: HelloFields): [number, Welcome] {
  const channel = connect(contact, fields);
  native.socket_guard(channel.fd, host_timeout_ms());
  // The directory keeps the time, and names those who are late.
  const deadline = clock_ms() + 2 * bootstrap_timeout_ms() + CHALLENGE_MS;
  let line = receive(channel, deadline);
  if (line?.kind === "probe") {
    const unreachable = line.marks.filter((mark) => !can_reach(mark)).map(({ rank }) => rank);
    send(channel, { kind: "probed", unreachable }, deadline);
    line = receive(channel, deadline);
  }
  if (line?.kind === "welcome" && line.rank === contact.rank && line.rank_n === contact.rank_n)
    return [channel.fd, line];
  channel.close();
  throw bootstrap_error(
    line?.kind === "refusal"
      ? line.problem
      : `rank ${contact.rank} lost the job directory beside rank 0 before the job had formed`,
  );
}
