// The suites of the other tests, on Node and in jobs that mix it with Bun.
import { expect, test } from "vitest";
import { find_runtime } from "../../src/cli/runtimes.ts";
import { lacks_by } from "../support/backends.ts";
import { lacks_hosts, on_loopback } from "../support/hosts.ts";
import { execute, expect_cases, expect_clean_end, lacks, run } from "../support/job.ts";

for (const [suite, runtimes, ranks, backend, ...args] of [
  ["point_to_point", "node", 2, "shm"],
  ["point_to_point", "node", 2, "ucx:tcp"],
  ["point_to_point", "node,bun", 2, "ofi:tcp"],
  ["runtime_writers", "node", 2, "shm"],
  ["async", "node", 2, "shm"],
  ["faults/guarantees", "node", 2, "shm"],
  ["collective_algorithms", "node", 3, "shm"],
  ["collective_usage", "node,bun", 3, "shm"],
  ["graph/cases", "node,bun", 2, "shm", "offload"],
  ["layers/tokens", "node,bun", 2, "shm"],
  ["mailbox/cases", "node,bun", 2, "shm"],
  ["shmem/cases", "node,bun", 2, "shm"],
  ["stream/transfers", "node,bun", 2, "shm"],
  ["stream/adapters", "node,bun", 2, "shm"],
]) {
  test.skipIf(lacks(backend))(`${suite} on ${ranks} ranks of ${runtimes} over ${backend}`, () => {
    const job = `-n ${ranks} --runtime ${runtimes} --backend ${backend}`;
    const env = { LCI_TEST_RUNTIMES: runtimes };
    return expect_cases(`${job} test/ranks/${suite}.ts ${backend}`, { args, env });
  });
}

test.each([
  ["finalising", "-n 4", 4],
  ["threads", "-n 2 -t 2", 4],
  ["endings", "-n 2 --keep-going", 1],
])("streams: %s", async (program, flags, count) => {
  const { stdout, stderr } = await run(`${flags} --runtime node test/ranks/stream/${program}.ts`);
  expect(stdout, stderr).toBe("finalised\n".repeat(count));
});

test("a graph loads a callback's TypeScript in place", async () => {
  const result = await run("--runtime node examples/graph/prefetch.ts");
  expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining("100000 times step 2") });
});

test("a path to Bun", async () => {
  const program = "test/ranks/path/pair.ts none InterProcessPointer";
  await expect_cases(`-n 2 --runtime node,bun ${program}`);
});

test("a graph of paths with spare threads", async () => {
  const files = "examples/path/scatter_gather_processes.txt examples/path/scatter_gather.ts";
  expect(await run(`--runtime node --graph ${files}`)).toMatchObject({ code: 0, stderr: "" });
});

test.skipIf(lacks_hosts())("datagrams", async () => {
  expect_clean_end(await on_loopback("--runtime node test/ranks/path/datagrams.ts"));
});

test.skipIf(lacks_by("which", "mpirun.openmpi"))("mpirun starts ranks on Node", async () => {
  const mpirun =
    "mpirun.openmpi --allow-run-as-root --oversubscribe --mca oob_tcp_if_include lo -n 2";
  const rank = [find_runtime("node"), "--import", "bun-lci/register", "examples/hello.ts"];
  const { code, stdout } = await execute([...mpirun.split(" "), ...rank]);
  expect([code, stdout.match(/heard from/g)?.length]).toEqual([0, 2]);
});
