// How jobs end, what they leave behind, and how they fare where little is allowed.

import { execFileSync } from "node:child_process";
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, test } from "vitest";
import { lacks_by } from "../support/backends.ts";
import { expect_clean_end, lacks, ROOT, ROUTES, run } from "../support/job.ts";

const ALL_PAIRS = "test/ranks/faults/all_pairs.ts";
const PATIENCE = { timeout: 30_000 };
const scratch = mkdtempSync(join(tmpdir(), "lci-surroundings-"));
const lacks_root = lacks_by("unshare", "--mount", "true");

afterAll(() => rmSync(scratch, { recursive: true }));

function is_running(pid) {
  try {
    return !readFileSync(`/proc/${pid}/stat`, "utf8").includes(") Z ");
  } catch {
    return false;
  }
}

function without_single_copy() {
  const wrapper = join(scratch, "no_single_copy");
  execFileSync("cc", [join(ROOT, "test/support/no_single_copy.c"), "-o", wrapper]);
  return [wrapper];
}

function mapped_segments(pid) {
  return readFileSync(`/proc/${pid}/maps`, "utf8").match(/\/dev\/shm\/\S+/g) ?? [];
}

describe.each([
  ["shm", ["throw", "reject", "timer", "abort", "SIGINT", "SIGTERM", "SIGKILL", "timeout"]],
  ["ucx", ["SIGINT", "SIGKILL"]],
  ["ofi:shm", ["SIGINT", "SIGKILL"]],
])("on %s", (backend, ways) => {
  const CODES = {
    throw: 1,
    reject: 1,
    timer: 1,
    abort: 9,
    SIGINT: 130,
    SIGTERM: 143,
    SIGKILL: null,
    timeout: 124,
  };

  test.skipIf(lacks(backend)).each(ways)("a job that ends by %s leaves nothing", async (how) => {
    const TMPDIR = mkdtempSync(join(scratch, "tmp-"));
    const limit = how === "timeout" ? 5 : 100;
    const job = run(
      `-n 2 --backend ${backend} --timeout ${limit} test/ranks/faults/endings.ts ${how}`,
      { env: { TMPDIR } },
    );
    const pids = () => [...job.output.stdout.matchAll(/pid (\d+)/g)].map(([, pid]) => pid);
    let segments = [];
    if (how.startsWith("SIG")) {
      await expect.poll(pids, PATIENCE).toHaveLength(2);
      segments = pids().flatMap(mapped_segments);
      if (backend === "ofi:shm") expect(segments.filter(existsSync)).not.toEqual([]);
      job.child.kill(how);
    }
    const { code, stderr } = await job;
    expect(code).toBe(CODES[how]);
    if (code < 100 && code !== null)
      expect(stderr.match(/^lci: .*/gm)).toEqual([
        expect.stringContaining(`lci: rank 1 exited with code ${code}`),
      ]);
    if (how === "timeout") {
      for (const line of [
        "unmatched send: post_send with rank 1",
        "backlog: post_send with rank 1 thread 0 device 9",
        "barrier",
        "unmatched receive from rank 0, tag 6",
        "unreceived message from rank 1, tag 3",
      ])
        expect(stderr).toContain(line);
    }
    await expect
      .poll(() => [...pids().filter(is_running), ...segments.filter(existsSync)], PATIENCE)
      .toEqual([]);
    expect(readdirSync(TMPDIR)).toEqual([]);
  });
});

test("twenty jobs at once do not meet", async () => {
  const backends = Object.keys(ROUTES).filter((backend) => !lacks(backend));
  const jobs = Array.from({ length: 20 }, (_, index) =>
    run(
      `-n 2 --backend ${backends[index % backends.length]} test/ranks/faults/own_job.ts ${index}`,
    ),
  );
  for (const result of await Promise.all(jobs)) expect_clean_end(result, 2);
});

describe.skipIf(lacks_root)("with 16 MiB in /dev/shm", () => {
  const wrapper = [
    "unshare",
    "--mount",
    "sh",
    "-c",
    'mount -t tmpfs -o size=16m none /dev/shm && exec "$@"',
    "sh",
  ];

  test("the built-in backend works", async () => {
    expect_clean_end(await run(`-n 6 ${ALL_PAIRS}`, { wrapper }), 6);
  });

  test.for(["ucx", "ofi:shm"])("%s works, or names it", async (backend, { skip }) => {
    skip(lacks(backend));
    const result = await run(`-n 6 --backend ${backend} ${ALL_PAIRS}`, { wrapper });
    if (result.code === 0) expect_clean_end(result, 6);
    else
      expect(result).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/LciError.*\/dev\/shm.*enlarge/),
      });
  });
});

test.for(["shm", "ucx", "ofi:shm"])(
  "%s works where process_vm_readv is forbidden",
  async (backend, { skip }) => {
    skip(lacks(backend));
    const wrapper = without_single_copy();
    const result = await run(`-n 3 --backend ${backend} ${ALL_PAIRS}`, { wrapper });
    expect_clean_end(result, 3);
    if (backend === "shm") expect(result.stdout).toContain("chunked 3,");
  },
);

test.for(["shm", "ucx", "ofi:shm"])(
  "without single copies, the dead hold up nobody on %s",
  async (backend, { skip }) => {
    skip(lacks(backend));
    const words = `-n 8 --keep-going --backend ${backend} test/ranks/faults/deaths.ts`;
    const { stdout } = await run(words, { wrapper: without_single_copy() });
    expect(stdout).toBe("finalised\nfinalised\n");
  },
);

test.for(Object.keys(ROUTES))(
  "with few descriptors, %s works or says to raise the limit",
  async (backend, { skip }) => {
    skip(lacks(backend));
    for (const spare of backend === "shm" ? [0, 2, 4, 6, 7, 8, 10, 30] : [10, 38]) {
      const result = await run(
        `-n 3 --backend ${backend} test/ranks/faults/few_descriptors.ts ${spare}`,
      );
      if (result.code === 0 || spare === 30) expect_clean_end(result, 3);
      else expect(result.stderr, `${spare} spare`).toMatch(/LciError.*ulimit -n/);
    }
  },
);

test.skipIf(lacks_root)("a user who is not root, and cannot write to the package", async () => {
  const cwd = join(scratch, "package");
  const { dependencies } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  const modules = Object.keys(dependencies).map((name) => `node_modules/${name}`);
  for (const part of ["package.json", "src", "ffi", "c", "test", ...modules])
    cpSync(join(ROOT, part), join(cwd, part), { recursive: true, dereference: true });
  const [bun, HOME] = [join(scratch, "bun"), join(scratch, "home")];
  cpSync(process.execPath, bun);
  mkdirSync(HOME);
  chmodSync(HOME, 0o777);
  chmodSync(scratch, 0o755);
  const wrapper = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"];
  const result = await run(`-n 2 ${ALL_PAIRS}`, {
    wrapper,
    cwd,
    bun,
    env: { HOME, XDG_CACHE_HOME: HOME },
  });
  expect_clean_end(result, 2);
  expect(result.stdout).toContain("uid 65534");
});

test.concurrent.for(Object.keys(ROUTES))(
  "a peer that is stopped for 10 s is not dead on %s",
  async (backend, { skip }) => {
    skip(lacks(backend));
    expect_clean_end(await run(`--backend ${backend} -n 2 test/ranks/faults/stopped.ts`), 2);
  },
);
