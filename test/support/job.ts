// Starts programs and jobs, and checks how they ended.
import { spawn } from "node:child_process";
import { fileURLToPath } from "node:url";
import { describe, expect } from "vitest";
import { BACKENDS, by_tier, lacks, ROUTES } from "./backends.ts";

export { by_tier, lacks, ROUTES };

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
/** The tests themselves run on Bun, except for coverage. */
export const BUN = process.versions.bun ? process.execPath : `${ROOT}node_modules/.bin/bun`;
/** What ranks run on where a test does not say. `npm run coverage` chooses Node. */
export const RUNTIME = process.env.LCI_TEST_DEFAULT_RUNTIME ?? "bun";
const JOB_TIMEOUT_S = 150;
/** Later than a job's own time-out, which says what was pending. */
const KILL_TIMEOUT_S = JOB_TIMEOUT_S + 20;

/**
 * Starts a program, and promises its `{ code, stdout, stderr }`. The promise has the process as
 * `child`, and its `output` so far. `env` adds to this process's variables; `undefined` removes one.
 */
export function execute(
  [program, ...args],
  { cwd = ROOT, env = {}, limit_s = KILL_TIMEOUT_S } = {},
) {
  const child = spawn(program, args.map(String), {
    cwd,
    env: { ...process.env, ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"])
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
    });
  const limit = setTimeout(() => {
    output.stderr += `\nThe test gave up on this program after ${limit_s} s.\n`;
    child.kill("SIGKILL");
    // A descendant may hold the pipes open.
    child.stdout.destroy();
    child.stderr.destroy();
  }, limit_s * 1000);
  const ended = new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (code) => resolve({ code, ...output }));
  }).finally(() => clearTimeout(limit));
  return Object.assign(ended, { child, output });
}

/** The `lci` command, with more variables. */
export function lci_with(env, ...args) {
  return execute([BUN, "src/cli/main.ts", ...args], { env });
}

export function lci(...args) {
  return lci_with({}, ...args);
}

/** `lci run WORDS ARGS`, with a time-out. `words` is split at spaces, so paths go in `args`. */
export function run(
  words,
  { args = [], wrapper = [], bun = BUN, timeout_s = JOB_TIMEOUT_S, ...options } = {},
) {
  const launcher = [...wrapper, bun, "src/cli/main.ts", "run", "--timeout", timeout_s];
  const runtime = words.endsWith(" --") ? [] : ["--runtime", RUNTIME];
  const limit_s = timeout_s + KILL_TIMEOUT_S - JOB_TIMEOUT_S;
  return execute([...launcher, ...runtime, ...words.split(" "), ...args], { limit_s, ...options });
}

/** Declares tests once for each backend of this run. `declare` gets the backend and its route. */
export function describe_backends(declare) {
  for (const backend of BACKENDS)
    describe.skipIf(lacks(backend))(backend, () => declare(backend, ROUTES[backend]));
}

/** What a job prints, which must end well. */
export async function output_of(job) {
  const result = await job;
  expect(result).toMatchObject({ code: 0, stderr: "" });
  return result.stdout;
}

/** Rank programs print "finalised" last. */
export function expect_clean_end(result, finalised = 1) {
  expect(result).toMatchObject({ code: 0, stderr: "" });
  expect(result.stdout.match(/^finalised$/gm)).toHaveLength(finalised);
}

/** A job on these runtimes, which its ranks assert, must end cleanly. */
export async function expect_clean_run(runtimes, words, finalised = 1) {
  const env = { LCI_TEST_RUNTIMES: runtimes };
  expect_clean_end(await run(`--runtime ${runtimes} ${words}`, { env }), finalised);
}

/**
 * Checks every case of a rank program that uses `run_cases`. `start` begins its job, with the
 * variables that it is given. A failure ends the job, so another job takes the cases after it.
 */
export async function expect_cases_of(start, finalised = 1) {
  const failures = [];
  let result = await start({});
  for (;;) {
    const planned = /^cases (.*)$/m.exec(result.stdout)?.[1].split("|") ?? [];
    const [failed, ...rest] = planned.filter((name) => !result.stdout.includes(`ok ${name}\n`));
    if (failed === undefined) break;
    failures.push(`The case ${failed} failed (exit code ${result.code}):\n${result.stderr}`);
    if (rest.length === 0) break;
    result = await start({ LCI_TEST_CASES: rest.join("|") });
  }
  if (failures.length > 0) expect.fail(failures.join("\n"));
  expect_clean_end(result, finalised);
  expect(result.stdout).toMatch(/^cases \w/m);
}

/** `expect_cases_of` for a job of `run`. */
export function expect_cases(words, { env, finalised, ...options } = {}) {
  const start = (selection) => run(words, { ...options, env: { ...env, ...selection } });
  return expect_cases_of(start, finalised);
}
