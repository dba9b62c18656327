// Runs the C driver in test/c against each backend's table, under the sanitizers.
// LCI_TEST_HUGE=1 adds a transfer of 2^31+1 bytes; LCI_TEST_CYCLES sets how often devices reopen.

import { randomBytes } from "node:crypto";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { execute, lacks, ROOT } from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";

vi.setConfig({ maxConcurrency: 2 });

const OUTPUT = scratch_folders()();
const FLAGS = "-O1 -g -std=gnu11 -D_GNU_SOURCE -pthread -Wall -Wextra -Werror".split(" ");
const SANITIZERS = {
  address: ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
  thread: ["-fsanitize=thread"],
};

function sources(folder, pattern = /\.c$/) {
  const names = readdirSync(join(ROOT, folder)).filter((name) => pattern.test(name));
  return names.map((name) => join(ROOT, folder, name));
}

function library(files, ...link) {
  return ["-fPIC", "-shared", ...files, ...link];
}

const PARTS = {
  driver: [...sources("test/c"), "-ldl"],
  shm: library(sources("c/base", /^(shm.*|arena)\.c$/)),
  ucx: library(sources("c/ucx"), "-lucp", "-lucs"),
  ofi: library(sources("c/ofi"), "-lfabric"),
};

const built = new Map();

async function build(part, sanitizer) {
  const output = join(OUTPUT, `${part}-${sanitizer}`);
  if (!built.has(output)) {
    const command = ["cc", ...FLAGS, ...SANITIZERS[sanitizer], "-o", output, ...PARTS[part]];
    built.set(output, execute(command));
  }
  expect(await built.get(output)).toMatchObject({ code: 0, stderr: "" });
  return output;
}

// What the package's loader sets. The interface is left to the backends.
const ENVIRONMENT = {
  UCX_NET_DEVICES: undefined,
  FI_TCP_IFACE: undefined,
  UCX_ERROR_SIGNALS: "",
  UCX_DEBUG_SIGNO: "0",
  UCX_MEM_EVENTS: "n",
  UCX_MM_ERROR_HANDLING: "y",
  IPATH_NO_BACKTRACE: "1",
};
// Up to GCC 13, the leak check crashes on thread-local storage that happens to lie 16 bytes into a page.
const ASAN_OPTIONS = "intercept_tls_get_addr=0";
// The backend keeps UCX's log to itself unless a level is set.
const UCX_WARNINGS = { UCX_LOG_LEVEL: "warn", UCX_WARN_UNUSED_ENV_VARS: "n" };

const ORDERLY = ["sizes", "copied_flood", "packet_flood", "closed_sender", "transfers", "wake_up"];
const ONE_ENDPOINT = ["self", "cycles", "loopback_only"];
const NETWORK = ["sizes_coalesced", "coalescing", "malformed_frames"];
const LEAVING = ["early_close", "passing_peers"];
const KILLING = ["killed_before_contact", "killed_when_stuck", "killed_when_busy"];
const HUGE = process.env.LCI_TEST_HUGE ? ["huge_transfer"] : [];

async function run({ backend, route, env = {}, sanitizer = "address" }, mode, scenario) {
  const [part, transport = ""] = backend.split(":");
  const job = `shim${randomBytes(6).toString("hex")}`;
  const may_log = [...LEAVING, ...KILLING, "refusals"].includes(scenario);
  const programs = await Promise.all([build("driver", sanitizer), build(part, sanitizer)]);
  const result = await execute([...programs, transport, route ?? backend, job, mode, scenario], {
    env: { ...ENVIRONMENT, ASAN_OPTIONS, ...(may_log ? {} : UCX_WARNINGS), ...env },
  });
  const files = () => readdirSync("/dev/shm").filter((name) => name.startsWith(`lci-${job}-`));
  const left = files().filter((name) => !name.endsWith("-lock"));
  expect(result).toEqual({ code: 0, stdout: "passed\n", stderr: "" });
  if (![...KILLING, "early_close"].includes(scenario)) expect(left).toEqual([]);
  // The janitor removes the rest.
  await expect.poll(files, { timeout: 20_000 }).toEqual([]);
}

function suite(name, target, { processes = [], threads = [] }) {
  describe.concurrent.skipIf(lacks(target.backend))(name, () => {
    if (processes.length > 0) test.each(processes)("%s", (each) => run(target, "processes", each));
    if (threads.length > 0)
      test.each(threads)("%s in threads", (each) => run(target, "threads", each));
  });
}

const EVERY_BACKEND = [...ORDERLY, ...ONE_ENDPOINT, ...LEAVING, ...KILLING, ...HUGE];

suite("shm", { backend: "shm" }, { processes: EVERY_BACKEND });
suite(
  "shm under ThreadSanitizer",
  { backend: "shm", sanitizer: "thread" },
  { threads: [...ORDERLY, ...LEAVING] },
);

for (const target of [
  { backend: "ucx", route: "ucx:shm" },
  { backend: "ucx:tcp" },
  { backend: "ofi:shm" },
  { backend: "ofi:tcp" },
]) {
  suite(target.backend, target, {
    processes: [...EVERY_BACKEND, ...NETWORK, "refusals"],
    threads: ["sizes", "closed_sender", "transfers", ...LEAVING],
  });
}

for (const target of [{ backend: "ofi", route: "ofi:shm" }, { backend: "ofi:tcp" }]) {
  const strict = { ...target, env: { LCI_OFI_STRICT: "1" } };
  suite(`strict ${target.backend}`, strict, { processes: ["sizes", "transfers"] });
}
