// A job's output, signals and ends are those of any Unix program.
import { existsSync, readFileSync } from "node:fs";
import { describe, expect, test, vi } from "vitest";
import { threads_to_fill } from "../src/bootstrap/cores.ts";
import { execute, lci, output_of, run } from "./support/job.ts";
import { declare_unix_tests, LIBRARY, printed, script_of, sorted, UNIX } from "./support/unix.ts";

vi.setConfig({ maxConcurrency: 3 });

const BUN = process.execPath;

async function expect_gone(output) {
  const stats = [...output.matchAll(/ready (\d+)/g)].map(([, pid]) => `/proc/${pid}/stat`);
  const is_running = (stat) => existsSync(stat) && !readFileSync(stat, "utf8").includes(") Z ");
  expect(stats).toHaveLength(2);
  await vi.waitFor(() => expect(stats.filter(is_running)).toEqual([]), 10_000);
}

describe.concurrent("on Bun", () => declare_unix_tests("bun"));

describe.concurrent("output", () => {
  test("lines that are written in halves do not mix", async () => {
    const lines = sorted(await output_of(run(`-n 3 --tag-output ${UNIX} halves`)));
    expect(lines).toEqual([0, 1, 2].flatMap((me) => Array(20).fill(`[${me}] <${me}${me}>`)));
  });
});

describe.concurrent("threads", () => {
  test("-t auto and LCI_THREADS=auto fill the cores that may be used", async () => {
    const one_core = [
      "taskset",
      "-c",
      /Cpus_allowed_list:\s*(\d+)/.exec(readFileSync("/proc/self/status"))[1],
    ];
    expect(await output_of(run(`-t auto ${UNIX} place`, { wrapper: one_core }))).toBe(
      "0.0 of 1.1\n",
    );
    const output = await output_of(execute([BUN, UNIX, "place"], { env: { LCI_THREADS: "auto" } }));
    expect(sorted(output)).toHaveLength(threads_to_fill(1));
  });

  test.each([
    ["", /rank 0 ended without ever joining the job, so only thread 0 ran/],
    [
      `import { isMainThread } from "node:worker_threads";
      if (!isMainThread) await new Promise((resolve) => setTimeout(resolve, 60_000));
      (await import(${LIBRARY})).g_runtime_init(); process.exit(0);`,
      /thread 1 of rank 0 ended without ever joining.*process\.exit/,
    ],
  ])("threads that get no chance to join are named (%#)", async (source, warning) => {
    const result = await run("-t 2", { args: [script_of("app.mjs", source)] });
    expect(result).toMatchObject({ code: 0, stderr: expect.stringMatching(warning) });
  });
});

describe.concurrent("signals", () => {
  async function signalled(words, ...signals) {
    const job = run(`-n 2 ${words}`);
    await printed(job, "ready", 2);
    job.child.kill(signals[0]);
    if (signals[1]) await printed(job, "saving", 2).then(() => job.child.kill(signals[1]));
    return job;
  }

  test("SIGUSR2 reaches the ranks", async () => {
    const output = await output_of(signalled(`${UNIX} save SIGUSR2 0`, "SIGUSR2"));
    expect(output.match(/saved/g)).toHaveLength(2);
  });

  test.each(["SIGTERM", "SIGHUP"])("after %s, ranks have time to save", async (signal) => {
    const { code, stdout, stderr } = await signalled(`${UNIX} save SIGTERM 2500`, signal);
    expect([code, stdout.match(/saved/g).length]).toEqual([signal === "SIGHUP" ? 129 : 143, 2]);
    expect(stderr).toMatch(/^lci: SIG\w+: waiting up to 30 s for ranks 0-1 to end.*\n$/);
  });

  test.each([
    ["--grace 0.2", ["SIGTERM"], "after the grace period of 0.2 s"],
    ["--grace 90", ["SIGTERM", "SIGTERM"], "on a second signal"],
  ])("with %s and %s, ranks are killed %s", async (flag, signals, reason) => {
    const result = await signalled(`${flag} ${UNIX} save SIGTERM 80000`, ...signals);
    const stderr = expect.stringContaining(`lci: killed ranks 0-1 ${reason}`);
    expect(result).toMatchObject({ code: 143, stderr });
  });

  test("abort(0) ends the job, and quietly", async () => {
    expect(await output_of(run(`-n 2 ${UNIX} abort 0`))).toBe("");
  });
});

describe.concurrent("commands", () => {
  const WRAPPED = ["sh", "-c", '"$@"; exit', "sh", BUN, UNIX];

  test("bun test runs on each rank", async () => {
    const path = script_of(
      "pair.test.ts",
      `import { expect, test } from "bun:test"; import * as lci from ${LIBRARY};
      test("pair", async () => {
        lci.g_runtime_init();
        expect(await lci.broadcast_value(lci.get_rank_me(), 1)).toBe(1);
        lci.g_runtime_fina();
      }, 60_000);`,
    );
    const { code, stderr } = await run("-n 2 --", { args: [BUN, "test", path] });
    expect([code, stderr.match(/1 pass/g)?.length]).toEqual([0, 2]);
  });

  test("behind a wrapper a process is the rank, and its child is none", async () => {
    const output = await output_of(run("-n 2 --", { args: [...WRAPPED, "parent"] }));
    expect(sorted(output)).toEqual(["0.0 of 1.1", "0.0 of 1.1", "0.0 of 2.1", "1.0 of 2.1"]);
  });

  test("signals go past a wrapper", async () => {
    const job = run("-n 2 --", { args: [...WRAPPED, "save", "SIGUSR1", 0] });
    await printed(job, "ready", 2);
    job.child.kill("SIGUSR1");
    expect((await output_of(job)).match(/saved/g)).toHaveLength(2);
  });

  test("abort ends the job although a wrapper runs on", async () => {
    const args = ["sh", "-c", '"$@"; exec sleep 200', "sh", BUN, UNIX, "abort", 4];
    expect(await run("-n 2 --", { args })).toMatchObject({ code: 4, stdout: "" });
  });

  test.each([
    ["a wrapped rank", [...WRAPPED, "compute"]],
    ["a command that knows nothing of jobs", ["sh", "-c", "echo ready $$; exec sleep 60"]],
  ])("%s does not outlive a killed launcher", async (_, args) => {
    const job = run("-n 2 --", { args });
    await printed(job, "ready", 2);
    job.child.kill("SIGKILL");
    await expect_gone((await job).stdout);
  });

  test("flags reach the runtime", async () => {
    const script = script_of(
      "app.mjs",
      "console.log(process.execArgv.slice(2).join(), typeof gc);",
    );
    const words = "-n 2 --runtime bun,node --smol --runtime-flag --expose-gc --tag-output";
    expect(sorted(await output_of(run(words, { args: [script] })))).toEqual([
      "[0] --smol,--expose-gc function",
      "[1] --expose-gc function",
    ]);
  });

  test("each rank's debugger listens", async () => {
    const { code, stderr } = await lci(
      "run",
      "-n",
      2,
      "--runtime",
      "bun,node",
      "--inspect=0",
      UNIX,
      "place",
    );
    expect([code, new Set(stderr.match(/(?<=ws:\/\/127\.0\.0\.1:)\d+/g)).size]).toEqual([0, 2]);
  });
});
