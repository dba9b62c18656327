// One job of a sweep. A launcher takes over its process's signals and output, so each job has its own.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import { createInterface } from "node:readline";
import type { Row } from "../bench/benchmark.ts";

const PASSED_ON = ["SIGTERM", "SIGHUP"] as const;

/** Runs `lci WORDS`, which prints JSON, and gives its exit code. */
export async function rows_of_child(words: string[], on_row: (row: Row) => void): Promise<number> {
  const child = spawn(process.execPath, [...process.execArgv, process.argv[1], ...words], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  const pass_on = (signal: NodeJS.Signals) => void child.kill(signal);
  for (const signal of PASSED_ON) process.on(signal, pass_on);
  const closed = once(child, "close");
  for await (const line of createInterface(child.stdout)) {
    if (line.startsWith("{")) on_row(JSON.parse(line));
    else console.error(line);
  }
  const [code, signal] = (await closed) as [number | null, NodeJS.Signals];
  for (const signal of PASSED_ON) (process as NodeJS.EventEmitter).off(signal, pass_on);
  return code ?? 128 + constants.signals[signal];
}
