// What a job does under any launcher. The first argument names the scene.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { isMainThread, Worker } from "node:worker_threads";
import { detected_launcher } from "../../src/bootstrap/launch.ts";
import * as lci from "../../src/index.ts";
import { compute_until, pattern, refuses, same } from "../support/kit.ts";

const [scene, detail] = process.argv.slice(2);
const { PMIX_RANK, PMI_RANK, RANK, LCI_LAUNCH } = process.env;
const announced_rank = Number(PMIX_RANK ?? PMI_RANK ?? RANK ?? JSON.parse(LCI_LAUNCH ?? "{}").rank);
const EMPTY = new Uint8Array(0);

function start() {
  lci.g_runtime_init();
  return [lci.get_rank_me(), lci.get_rank_n()];
}

function finish() {
  lci.g_runtime_fina();
  console.log("finalised");
}

/** On a new device, so that the directory has to answer. */
function first_contact(me, peer) {
  const device = lci.alloc_device();
  const sent = lci.alloc_sync();
  lci.post_send_x(peer, pattern(100_000, me), 7, sent).device(device).allow_retry(false)();
  same(lci.post_recv(peer, null, 7).buffer, pattern(100_000, peer));
  lci.wait_drained_x().device(device)();
}

function expect_failure(rank, since, within_ms) {
  assert.throws(() => lci.post_recv(rank, null, 5), { code: "LCI_PEER_FAILED", rank });
  assert.ok(Date.now() - since < within_ms, `it took ${Date.now() - since} ms`);
  lci.progress_until(() => lci.get_failed_ranks().includes(rank));
}

async function knock(bytes) {
  for (;;) {
    const socket = connect(Number(process.env.MASTER_PORT), "127.0.0.1");
    const is_open = await once(socket, "connect").then(Boolean, () => false);
    if (is_open) return socket.on("error", () => {}).unref() && socket.write(bytes);
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
}

const scenes = {
  /** Says who it is, and checks what it listens on, who its child is, and the directory. */
  report() {
    const [me, n] = start();
    const thread = lci.get_thread_me();
    const routes = Array.from({ length: n }, (_, rank) => lci.get_route(rank));
    if (thread === 0) {
      assert.equal(me, announced_rank);
      const listeners = execFileSync("ss", ["-Hltunp"], { encoding: "utf8" }).split("\n");
      // Ranks inherit sockets of the launcher itself.
      const is_ours = (line) => line.includes('"bun') && !/mpiexec|slurmstepd/.test(line);
      const is_one_host = routes.every((route) => route === routes[0]);
      for (const line of listeners.filter((each) => is_one_host && is_ours(each)))
        assert.match(line, / (127\.0\.0\.1|\[::1\]):/);
      if (me === 1) {
        const child = execFileSync(process.execPath, [process.argv[1], "child"]);
        assert.equal(String(child), "0 of 1, 1 thread, launcher none\n");
      }
      const flag = "/run/met";
      if (me === 0) compute_until(() => existsSync(flag));
      else if (me <= 2) first_contact(me, 3 - me);
      if (me === 1) writeFileSync(flag, "");
    }
    console.log(`${me}.${thread} of ${n}.${lci.get_thread_n()} ${detected_launcher()}: ${routes}`);
    lci.g_runtime_fina();
  },

  child() {
    const [me, n] = start();
    console.log(`${me} of ${n}, ${lci.get_thread_n()} thread, launcher ${detected_launcher()}`);
  },

  plain() {
    start();
    lci.barrier();
    finish();
  },

  /** Of three ranks one is killed, and the others go on. */
  death() {
    const [me] = start();
    const victim = Number(detail);
    lci.barrier();
    const others = [0, 1, 2].filter((rank) => rank !== me && rank !== victim);
    if (me === victim) {
      for (const rank of others) lci.post_recv(rank, null, 1);
      const now = Float64Array.of(Date.now());
      for (const rank of others) lci.post_send(rank, now, 1);
      process.kill(process.pid, "SIGKILL");
    }
    lci.post_send(victim, EMPTY, 1);
    expect_failure(victim, lci.post_recv(victim, new Float64Array(1), 1).buffer[0], 2000);
    first_contact(me, others[0]);
    finish();
  },

  /** Rank 0 throws. Its exit must not wait for rank 1, which waits for that exit. */
  error() {
    const [me] = start();
    if (me === 0) throw new Error("boom");
    assert.throws(() => lci.post_recv(0, null), /exited with code 1/);
    finish();
  },

  /** Rank 0 kills the directory's process, which is its only child. */
  lost_directory() {
    const [me] = start();
    lci.barrier();
    if (me !== 0) lci.post_send(0, EMPTY);
    else for (const rank of [1, 2]) lci.post_recv(rank, null);
    const children = readFileSync(`/proc/self/task/${process.pid}/children`, "utf8");
    if (me === 0) process.kill(Number.parseInt(children, 10), "SIGKILL");
    lci.progress_until(() => lci.get_failed_ranks().length === 2);
    const error = { code: "LCI_PEER_FAILED", message: /job directory .* cannot tell which others/ };
    assert.throws(() => lci.team_shrink(), error);
    assert.throws(() => lci.alloc_team([me]), error);
    finish();
  },

  /** As Slurm does, rank 0 signals the directory's process too. */
  signalled_directory() {
    const [me] = start();
    const children = readFileSync(`/proc/self/task/${process.pid}/children`, "utf8");
    for (const signal of me === 0 ? ["SIGUSR2", "SIGTERM"] : [])
      process.kill(Number.parseInt(children, 10), signal);
    lci.barrier();
    first_contact(me, 1 - me);
    assert.deepEqual(lci.get_failed_ranks(), []);
    finish();
  },

  absent() {
    if (announced_rank === 1) setTimeout(() => {}, Number(detail));
    else start();
  },

  setter() {
    lci.g_runtime_init_x().backend(announced_rank === 1 ? "shm" : "auto")();
    lci.barrier();
  },

  orphans() {
    const [me] = start();
    lci.barrier();
    if (me === 0) process.kill(process.ppid, "SIGKILL");
    lci.post_recv(me, null);
  },

  /** Rank 1's Worker is terminated while its main thread keeps out of the library. */
  async worker() {
    if (!isMainThread) {
      lci.g_runtime_init_x().thread(1)();
      lci.post_send_x(0, EMPTY).remote_thread(0)();
      writeFileSync("/run/sent", "");
      setInterval(() => {}, 1000);
      return;
    }
    const [me] = start();
    if (me === 0) {
      lci.post_recv(1, null);
      refuses("LCI_PEER_FAILED", () => lci.post_recv_x(1, null).remote_thread(1)());
      writeFileSync("/run/told", "");
    } else {
      const worker = new Worker(process.argv[1], { argv: ["worker"] });
      compute_until(() => existsSync("/run/sent"));
      await worker.terminate();
      compute_until(() => existsSync("/run/told"));
    }
    finish();
  },

  async strangers() {
    const hello = JSON.stringify({ kind: "hello", proof: "0".repeat(64), rank: 1 });
    const knock_all = async () => {
      for (const bytes of ["", "GET / HTTP/1.1\r\n\r\n", `${hello}\n`, pattern(100_000, 1)])
        await knock(bytes);
      for (let idle = 0; idle < 300; idle++) await knock("");
    };
    if (announced_rank === 1) await knock_all();
    const [me] = start();
    if (me === 1) await knock_all();
    first_contact(me, 1 - me);
    finish();
    process.exit();
  },

  /** Rank 1 is stopped for 10 s, while more news piles up for it than a socket holds. */
  stopped() {
    const [me] = start();
    lci.barrier();
    if (me === 1) {
      spawn("sh", ["-c", `sleep 10; kill -CONT ${process.pid}`], { stdio: "ignore" });
      const before = Date.now();
      process.kill(process.pid, "SIGSTOP");
      assert.ok(Date.now() - before > 9000);
    } else {
      const local = lci.alloc_device_x().backend("shm");
      for (let round = 0; round < 3000; round++) lci.free_device(local());
    }
    lci.barrier();
    assert.deepEqual(lci.get_failed_ranks(), []);
    finish();
  },

  /** The last of three hosts drops all packets to and from the others. */
  cut() {
    const [me] = start();
    lci.barrier();
    if (me === 2) {
      for (const rank of [0, 1]) lci.post_recv(rank, null, 1);
      const rules = Object.entries({ input: "iif", output: "oif" }).map(
        ([hook, side]) =>
          `chain ${hook} { type filter hook ${hook} priority 0; ${side} lan drop; }`,
      );
      execFileSync("nft", [`table inet cut { ${rules.join("; ")}; }`]);
      writeFileSync("/run/cut", "");
    } else {
      lci.post_send(2, EMPTY, 1);
      lci.progress_until(() => existsSync("/run/cut"));
    }
    const since = Date.now();
    const limit_ms = Number(process.env.LCI_HOST_TIMEOUT) * 1000;
    for (const rank of me === 2 ? [0, 1] : [2]) expect_failure(rank, since, limit_ms);
    if (me !== 2) first_contact(me, 1 - me);
    else lci.sendrecv(me, EMPTY, me, null, 3);
    finish();
  },
};

await scenes[scene]();
