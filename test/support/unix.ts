// The tests of a job's output, signals and threads whose outcome depends on the runtime.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { find_runtime } from "../../src/cli/runtimes.ts";
import { execute, output_of, ROOT } from "./job.ts";
import { scratch_folders } from "./scratch.ts";

export const UNIX = "test/ranks/unix.ts";
export const LIBRARY = JSON.stringify(join(ROOT, "src/index.ts"));
const new_folder = scratch_folders();
export const sorted = (text) => text.trim().split("\n").sort();

export function script_of(name, source) {
  const path = join(new_folder(), name);
  writeFileSync(path, source);
  return path;
}

export function printed(job, text, times = 1) {
  const has_printed = () => expect(job.output.stdout.split(text).length).toBeGreaterThan(times);
  return vi.waitFor(has_printed, { timeout: 60_000, interval: 5 });
}

export function declare_unix_tests(runtime) {
  const launcher = [find_runtime(runtime), "bin/lci.js", "run", "--timeout", "100"];
  const alone = [launcher[0], ...(runtime === "node" ? ["--import", "bun-lci/register"] : [])];
  const start = (words) => execute([...launcher, ...words.split(" ")]);
  const in_shell = (script, words) =>
    execute(["bash", "-o", "pipefail", "-c", script, "bash", ...launcher, ...words.split(" ")]);

  test("a prompt shows before it is answered", async () => {
    const job = spawn(launcher[0], [...launcher.slice(1), "-n", "2", UNIX, "prompt"]);
    expect(String(await once(job.stdout, "data"))).toBe("Size? ");
    job.stdin.end("64\n");
    expect(String(await once(job.stdout, "data"))).toBe("got 64\n");
    expect(await once(job, "close")).toEqual([0, null]);
  });

  test("binary output is unchanged", async () => {
    const expected = Buffer.from(Uint8Array.from({ length: 300_000 }, (_, at) => at * 7));
    const output = await output_of(in_shell('"$@" | base64 -w0', `-n 2 ${UNIX} bytes`));
    expect(Buffer.from(output, "base64").equals(expected)).toBe(true);
  });

  test("/dev/stdout and /dev/stderr open, and keep their order in one pipe", async () => {
    expect(await output_of(in_shell('"$@" 2>&1', `${UNIX} by_name`))).toBe("one\ntwo\nthree\n");
  });

  test("ranks have a terminal, and colours, if the launcher has one", async () => {
    const command = 'stty cols 93; "$RUNTIME" bin/lci.js run -n 2 test/ranks/unix.ts terminal';
    const env = { RUNTIME: launcher[0], TERM: "xterm", SHELL: "/bin/sh" };
    for (const name of ["CI", "NO_COLOR", "FORCE_COLOR"]) env[name] = undefined;
    const output = await output_of(execute(["script", "-qec", command, "/dev/null"], { env }));
    expect(output.match(/true 93\r\n/g)).toHaveLength(2);
    expect(output.split("\x1b[33m7")).toHaveLength(3);
  });

  test.each([
    ["-t 2", "last_output abort", 5],
    ["-t 1", "own_worker crash", 137],
  ])("with %s, all output of %s reaches a slow reader", async (threads, scene, code) => {
    const result = await in_shell('"$@" | { sleep 1; cat; }', `${threads} ${UNIX} ${scene}`);
    const count = (digit) => result.stdout.split(digit.repeat(99)).length - 1;
    expect([result.code, count("0"), count("1")]).toEqual([code, 3000, 3000]);
  });

  test("the same holds with no launcher, and a Worker's output can still be captured", async () => {
    const slowly = ["bash", "-c", '"$@" | { sleep 1; wc -c; }', "bash"];
    const { stdout } = await execute([...slowly, ...alone, UNIX, "own_worker", "abort"]);
    expect(stdout).toBe("600000\n");
    expect(await output_of(execute([...alone, UNIX, "capture"]))).toBe("captured for the parent\n");
  });

  test("what is printed after joining does not overtake what still waits for the reader", async () => {
    const script = script_of(
      "app.mjs",
      `import * as lci from ${LIBRARY};
      process.stdout.write("a".repeat(300_000));
      lci.g_runtime_init();
      process.stdout.write("b");
      lci.g_runtime_fina();`,
    );
    const slowly = ["bash", "-c", '"$@" | { sleep 1; tr -s a; }', "bash"];
    expect(await output_of(execute([...slowly, ...alone, script]))).toBe("ab");
  });

  test.each(["as a command", "by the runtime"])(
    "under nohup, %s, a job survives a hang-up and hears SIGUSR1",
    async (how) => {
      const words = how === "as a command" ? launcher.slice(1) : launcher;
      // The PATH decides which runtime the command takes.
      const PATH = `${join(launcher[0], "..")}:/usr/bin:/bin`;
      const scene = ["-n", 2, UNIX, "save", "SIGUSR1", 200];
      const job = execute(["setsid", "nohup", ...words, ...scene], { env: { PATH } });
      await printed(job, "ready", 2);
      process.kill(-job.child.pid, "SIGHUP");
      job.child.kill("SIGUSR1");
      expect((await output_of(job)).match(/saved/g)).toHaveLength(2);
    },
  );

  test.each([
    ["app.ts", `import * as lci from ${LIBRARY};`, "import.meta.main"],
    ["app.mjs", `\uFEFFimport * as lci from ${LIBRARY};\r\n`, "import.meta.main"],
    ["app.cjs", `#!/usr/bin/env node\nconst lci = import(${LIBRARY});`, "require.main === module"],
  ])("%s runs in every thread behind its guard", async (name, head, guard) => {
    const body = "it.g_runtime_init(); console.log(it.get_thread_me()); it.g_runtime_fina();";
    const script = script_of(
      name,
      `${head} if (${guard}) Promise.resolve(lci).then((it) => {${body}});`,
    );
    expect(sorted(await output_of(execute([...launcher, "-t", 2, script])))).toEqual(["0", "1"]);
  });

  test("a thread that never joins is named", async () => {
    const script = script_of(
      "app.mjs",
      `import { isMainThread } from "node:worker_threads";
      const lci = await import(${LIBRARY});
      if (isMainThread) lci.g_runtime_init(), lci.g_runtime_fina();`,
    );
    const stderr = expect.stringMatching(
      /^lci: warning: thread 1 of rank 0 ended without ever.*\n$/,
    );
    expect(await execute([...launcher, "-t", 2, script])).toMatchObject({ code: 0, stderr });
  });

  test("abort in a thread ends the job under --keep-going", async () => {
    const stderr = expect.stringMatching(/^lci: rank 1 exited with code 3 by abort.*\n$/);
    const result = await start(`-n 2 -t 2 --keep-going ${UNIX} abort 3`);
    expect(result).toEqual({ code: 3, stdout: "", stderr });
  });
}
