#!/usr/bin/env bun
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { LciError } from "../../ffi/errors.ts";
import { Flags, UsageError, unknown } from "./flags.ts";
import { launch } from "./launcher.ts";

const USAGE = `lci run [-n RANKS] [-t THREADS] [--backend B] [--bind core|none]
        [--tag-output] [--keep-going] [--timeout SECONDS] script [args...]
lci bench pingpong [-n RANKS] [-t THREADS] [--backend B] [--bind core|none]
        [--size BYTES] [--iters N] [--json]`;

const JOB_FLAGS = ["-n", "-t", "--backend", "--bind"];

function help(): number {
  console.log(USAGE);
  return 0;
}

function job_shape(flags: Flags, ranks: number, bind: string) {
  const binding = flags.text("--bind") ?? bind;
  if (binding !== "core" && binding !== "none") throw unknown("binding", binding, ["core", "none"]);
  return {
    ranks: flags.count("-n", ranks, 4096),
    threads: flags.count("-t", 1, 1024),
    backend: flags.text("--backend"),
    bind: binding === "core",
  };
}

function run(words: string[]): Promise<number> | number {
  const flags = new Flags(
    words,
    [...JOB_FLAGS, "--timeout"],
    ["--tag-output", "--keep-going", "--help"],
  );
  if (flags.has("--help")) return help();
  const [script, ...args] = flags.rest;
  if (script === undefined || !existsSync(script))
    throw new UsageError(script ? `there is no script ${script}` : "run needs a script");
  return launch({
    ...job_shape(flags, 1, "none"),
    command: [resolve(script), ...args],
    tag_output: flags.has("--tag-output"),
    keep_going: flags.has("--keep-going"),
    timeout_seconds: flags.count("--timeout", 0, 2_000_000),
  });
}

function bench([name = "", ...words]: string[]): Promise<number> | number {
  if ([name, ...words].includes("--help")) return help();
  if (name !== "pingpong") throw unknown("benchmark", name, ["pingpong"]);
  const flags = new Flags(words, [...JOB_FLAGS, "--size", "--iters"], ["--json"]);
  if (flags.rest.length > 0) throw new UsageError(`unexpected "${flags.rest[0]}"`);
  const shape = job_shape(flags, 2, "core");
  if ((shape.ranks > 1 ? shape.ranks : shape.threads) % 2 !== 0) {
    throw new UsageError(
      "pingpong needs an even number of ranks, or one rank with an even number of threads",
    );
  }
  const script = fileURLToPath(new URL("../bench/pingpong.ts", import.meta.url));
  const args = [
    flags.count("--size", 8, 2 ** 30),
    flags.count("--iters", 100_000, 2 ** 30),
    flags.has("--json") ? "json" : "table",
  ];
  return launch({ ...shape, command: [script, ...args.map(String)] });
}

function main([command = "--help", ...words]: string[]): Promise<number> | number {
  if (command === "--help") return help();
  if (command !== "run" && command !== "bench") throw unknown("command", command, ["run", "bench"]);
  return (command === "run" ? run : bench)(words);
}

try {
  process.exitCode = await main(process.argv.slice(2));
} catch (error) {
  if (!(error instanceof UsageError || error instanceof LciError)) throw error;
  console.error(`lci: ${error.message}${error instanceof UsageError ? `\n\n${USAGE}` : ""}`);
  process.exitCode = error instanceof UsageError ? 2 : 1;
}
