// Jobs that run side by side, under a wrapper, or with variables of their own.
import { spawn } from "node:child_process";
import { fileURLToPath } from "node:url";
import { expect } from "vitest";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** By backend, the route between two ranks of one host. */
export const ROUTES = {
  shm: "shm",
  ucx: "ucx:shm",
  "ucx:tcp": "ucx:tcp",
  "ofi:shm": "ofi:shm",
  "ofi:tcp": "ofi:tcp",
};

/** Starts `lci run WORDS`. The promise has the launcher as `child`, and the `output` so far. */
export function run(words, { env = {}, wrapper = [], cwd = ROOT, bun = process.execPath } = {}) {
  const [program, ...args] = [
    ...wrapper,
    bun,
    "src/cli/main.ts",
    "run",
    "--timeout",
    "150",
    ...words.split(" "),
  ];
  const child = spawn(program, args, {
    cwd,
    env: { ...process.env, ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"])
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
    });
  const ended = new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (code) => resolve({ code, ...output }));
  });
  return Object.assign(ended, { child, output });
}

/** Rank programs print "finalised" last. */
export function expect_clean_end(result, finalised = 1) {
  expect(result).toMatchObject({ code: 0, stderr: "" });
  expect(result.stdout.match(/^finalised$/gm)).toHaveLength(finalised);
}
