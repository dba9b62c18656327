// PMI-1, a line protocol on an inherited socket. MPICH's `mpiexec` and `srun --mpi=pmi2` speak it.

import { native } from "../../ffi/base.ts";
import { Channel } from "./channel.ts";
import { clock_ms } from "./clock.ts";
import { bootstrap_error } from "./errors.ts";
import type { Exchange } from "./exchange.ts";
import { MOST_RANKS } from "./protocol.ts";
import { whole_variable } from "./settings.ts";

const LONGEST_LINE = 4096;
const LOOKUP_MS = 1000;
/** After this, or a quarter of the time limit, a barrier is slow. */
const SLOW_BARRIER_MS = 5000;

type Reply = Map<string, string>;

/** A line is words of the form `name=value`. */
export function parse_reply(line: string): Reply {
  return new Map([...line.matchAll(/(?:^| )(\w+)=(\S*)/g)].map(([, name, value]) => [name, value]));
}

/** Slurm answers for names with `info` alone. */
export function is_success(reply: Reply | undefined): boolean {
  return reply !== undefined && (reply.get("rc") ?? "0") === "0" && reply.get("info") !== "fail";
}

export function open_pmi(timeout_ms: number): Exchange {
  const fd = whole_variable("PMI_FD", [0, 2 ** 31 - 1]);
  const rank_n = whole_variable("PMI_SIZE", [1, MOST_RANKS]);
  const rank = whole_variable("PMI_RANK", [0, rank_n - 1]);
  if (!native.socket_is_unix(fd)) {
    throw bootstrap_error(
      `rank ${rank} of ${rank_n} cannot reach its launcher, since PMI_FD=${fd} was closed, as ` +
        "wrappers such as npx and npm run do; let the launcher start bun or node itself",
    );
  }
  const channel = new Channel(fd, LONGEST_LINE);

  let barrier_out: Reply | undefined;

  function receive(request: string, answer: string, deadline: number): Reply | undefined {
    for (let line = channel.read(deadline); line !== undefined; line = channel.read(deadline)) {
      const reply = parse_reply(line);
      if (reply.get("cmd") === answer) return reply;
      // A barrier may end while something else is asked.
      if (reply.get("cmd") !== "barrier_out") throw failure(request, line);
      barrier_out = reply;
    }
    return undefined;
  }
  function ask(request: string, answer: string, deadline: number): Reply | undefined {
    channel.write(`cmd=${request}\n`, deadline);
    return receive(request, answer, deadline);
  }
  function failure(request: string, answer: string | undefined): Error {
    const what = answer === undefined ? "nothing" : JSON.stringify(answer.slice(0, 200));
    const command = request.split(" ")[0];
    return bootstrap_error(`the launcher answered rank ${rank}'s PMI "${command}" with ${what}`);
  }
  function require_success(request: string, answer: string): Reply {
    const reply = ask(request, answer, clock_ms() + timeout_ms);
    if (reply && is_success(reply)) return reply;
    throw failure(request, reply && [...reply].map((pair) => pair.join("=")).join(" "));
  }
  const soon = () => clock_ms() + LOOKUP_MS;

  require_success("init pmi_version=1 pmi_subversion=1", "response_to_init");
  const store = require_success("get_my_kvsname", "my_kvsname").get("kvsname");
  // Unlike a value that was put, a published name can be seen before the barrier ends.
  const service = (of: number) => `service=lci-${store}-${of}`;
  let is_published: boolean | undefined;
  function barrier(deadline: number): Reply | undefined {
    barrier_out = undefined;
    const slow = clock_ms() + Math.min(SLOW_BARRIER_MS, timeout_ms / 4);
    const prompt = ask("barrier_in", "barrier_out", slow);
    if (prompt) return prompt;
    // One process of the launcher serves all names, so only a job that may be stuck publishes them.
    is_published ??= is_success(
      ask(`publish_name ${service(rank)} port=yes`, "publish_result", deadline),
    );
    return barrier_out ?? receive("barrier_in", "barrier_out", deadline);
  }
  return {
    rank,
    rank_n,
    put: (key, value) =>
      require_success(`put kvsname=${store} key=${key}-${rank} value=${value}`, "put_result"),
    fence(deadline) {
      const reply = barrier(deadline);
      if (channel.is_broken) throw failure("barrier_in", undefined);
      if (reply === undefined) return "timeout";
      return is_success(reply) ? "ok" : { failure: `rc=${reply.get("rc")}` };
    },
    get: (of, key) =>
      require_success(`get kvsname=${store} key=${key}-${of}`, "get_result").get("value"),
    has_started: (of) =>
      !is_published ||
      ask(`lookup_name ${service(of)}`, "lookup_result", soon())?.get("port") === "yes",
    close() {
      ask("finalize", "finalize_ack", clock_ms() + timeout_ms);
      channel.close();
    },
  };
}
