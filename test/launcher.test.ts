import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { find_runtime } from "../src/cli/runtimes.ts";
import { execute, lci, lci_with } from "./support/job.ts";
import { scratch_folders } from "./support/scratch.ts";

const ENDINGS = "test/ranks/endings.ts";
const new_folder = scratch_folders();

function script_of(source) {
  const path = join(new_folder(), "app.mjs");
  writeFileSync(path, source);
  return path;
}

test.each([
  ["exit", 1, 7],
  ["abort", 1, 9],
  ["throw", 1, 1],
  ["throw", 2, 1],
])("%s with %i threads ends the job with code %i", async (how, threads, code) => {
  const stderr = expect.stringContaining(`lci: rank 1 exited with code ${code}`);
  expect(await lci("run", "-n", 2, "-t", threads, ENDINGS, how)).toMatchObject({ code, stderr });
});

test("a time-out lists what is pending", async () => {
  const stderr = expect.stringContaining("unmatched receive from rank 1, tag 2");
  expect(await lci("run", "-n", 2, "--timeout", 3, ENDINGS, "hang")).toMatchObject({
    code: 124,
    stderr,
  });
});

test.each(["SIGINT", "SIGKILL"])("no rank outlives a launcher that gets %s", async (signal) => {
  const launcher = lci("run", "-n", 2, ENDINGS, "hang").child;
  const stat = `/proc/${Number(String(await once(launcher.stdout, "data")))}/stat`;
  const is_running = () => existsSync(stat) && !readFileSync(stat, "utf8").includes(") Z ");
  expect(is_running()).toBe(true);
  launcher.kill(signal);
  await expect.poll(is_running, { timeout: 10_000 }).toBe(false);
});

test("mistakes are named", async () => {
  expect(await lci("run", "--bakend", "shm", ENDINGS)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("did you mean --backend"),
  });
  expect(await lci("run", "--backend", "smoke", ENDINGS)).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/^lci: --backend is "smoke"; it must be "auto"/),
  });
});

describe.each(["bun", "node"])("a launcher on %s", (runtime) => {
  const launcher = [find_runtime(runtime), "bin/lci.js", "run"];

  test.each([
    ["a failure", [], 3, 3],
    ["a time-out", ["--timeout", 1, "--keep-going"], 0, 124],
  ])("ends after %s although a rank's child holds its output", async (_, flags, exit, code) => {
    // The child lives until nobody reads what it writes.
    const script = script_of(`import { spawn } from "node:child_process";
      process.stdout.write("last words");
      spawn("sh", ["-c", "while echo >&2; do sleep 0.1; done"], { stdio: "inherit" });
      process.exit(${exit});`);
    const result = await execute([...launcher, ...flags, script]);
    expect(result.code).toBe(code);
    if (exit !== 0) expect(result.stdout).toBe("last words");
  });

  test("ends as by SIGPIPE when its reader goes", async () => {
    const script = script_of('for (;;) console.log("x".repeat(999));');
    const pipeline = 'set -o pipefail; "$@" | { read; sleep 0.5; }';
    expect((await execute(["bash", "-c", pipeline, "bash", ...launcher, script])).code).toBe(141);
  });

  test("says that it cannot start so many ranks", async () => {
    const words = ["prlimit", "--nofile=64", ...launcher, "-n", 64, "--runtime", "bun"];
    expect(await execute([...words, script_of("")])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^lci: cannot start rank \d+ of 64 \(EMFILE\).*ulimit.*\n$/),
    });
  });

  test("hands the script all its words", async () => {
    const words = ["--", "--help", "", "-n"];
    const script = script_of("console.log(JSON.stringify(process.argv.slice(2)));");
    expect(JSON.parse((await execute([...launcher, script, ...words])).stdout)).toEqual(words);
  });
});

test("a job within another launcher's rank is no silent copy", async () => {
  expect(await lci_with({ PMI_SIZE: "2" }, "run", "-n", 2, "examples/hello.ts")).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^lci: warning: PMI_SIZE .* separate job.*\n$/),
  });
});

test("another launcher's ranks are refused, not run as copies of rank 0", async () => {
  const { stderr } = await execute([process.execPath, ENDINGS], { env: { PMI_SIZE: "2" } });
  expect(stderr).toContain("LCI_BOOTSTRAP");
});

test("hand-made Workers and a second runtime work without a launcher", async () => {
  const result = await execute([process.execPath, "test/ranks/own_workers.ts"]);
  expect(result).toEqual({ code: 0, stdout: "done\n", stderr: "" });
});

test.each([
  ["throw", 1],
  ["return", 0],
])("a thread that does %s before it joins hangs nobody", async (how, code) => {
  expect(
    (await lci("run", "-n", 2, "-t", 2, "--timeout", 20, "test/ranks/absent_thread.ts", how)).code,
  ).toBe(code);
});
