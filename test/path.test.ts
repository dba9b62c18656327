import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { lacks_hosts, on_loopback } from "./support/hosts.ts";
import { expect_cases, expect_clean_end, lacks, lci, output_of, run } from "./support/job.ts";
import { scratch_folders } from "./support/scratch.ts";

const RANKS = "test/ranks/path";
const new_folder = scratch_folders();

describe.concurrent("shared memory", () => {
  test.each([
    ["-n 2", "InterProcessMemcpy InterProcessPointer"],
    ["-t 2", "InterThreadMemcpy InterThreadPointer"],
  ])("paths with %s: %s", async (shape, kinds) => {
    await expect_cases(`${shape} ${RANKS}/pair.ts none ${kinds}`);
  });

  test.each(["call", "promise"])("a %s learns that its peer is finalising", async (form) => {
    expect_clean_end(await run(`-n 2 ${RANKS}/leaver.ts InterProcessMemcpy ${form}`), 2);
  });

  test.each([0, 1])("joining a graph can be tried again while thread %i is late", async (late) => {
    const args = [new_folder(), late];
    expect_clean_end(
      await run(`--graph ${RANKS}/latecomer.txt ${RANKS}/latecomer.ts`, { args }),
      2,
    );
  });

  test("an end that has its path owes the other nothing, however full the way is", async () => {
    expect_clean_end(await run(`-n 2 ${RANKS}/crowded.ts`, { args: [new_folder()] }), 2);
  });

  test("verbosity, and abort on failure", async () => {
    const { code, stdout, stderr } = await run(`${RANKS}/reports.ts`);
    expect(code).toBe(1);
    expect(stdout.replaceAll("InterThreadMemcpy -ID=7 (A): ", "").split("\n")).toEqual([
      "creating",
      "created, over shm",
      "send buffers 8, receive buffers 8",
      "sending 5 bytes from buffer 0",
      "received 2 bytes in buffer 0",
      "caught LCI_OUT_OF_BOUNDS",
      "",
    ]);
    expect(stderr).toMatch(
      /^path_send .*\(B\): 4 bytes at 6 overrun.*\npath_send .*\(A\): 4 bytes/,
    );
  });
});

test.skipIf(lacks("ucx"))("a path needs no third thread, and survives a new start", async () => {
  expect_clean_end(await run(`-n 3 ${RANKS}/bystanders.ts`, { args: [new_folder()] }), 3);
});

describe.skipIf(lacks_hosts())("in network namespaces", () => {
  test("unicast and multicast", async () =>
    expect_clean_end(await on_loopback(`${RANKS}/datagrams.ts`)));

  test("a graph's one-sided paths", async () => {
    expect(await on_loopback(`${RANKS}/one_sided.ts`)).toEqual({
      code: 0,
      stdout: "21\n",
      stderr: "",
    });
  });
});

describe.concurrent("programs", () => {
  const ANSWERS = {
    pipeline: `100 frames add up to ${4096 * 4 * 4950}\n`,
    scatter_gather: `the first 900 squares add up to ${(900 * 901 * 1801) / 6}\n`,
  };
  for (const [name, stdout] of Object.entries(ANSWERS)) {
    test.each(["threads", "processes"])(`the example ${name}, as %s`, async (layout) => {
      const result = await run(
        `--graph examples/path/${name}_${layout}.txt examples/path/${name}.ts`,
      );
      expect(result).toEqual({ code: 0, stdout, stderr: "" });
    });
  }

  test("a job of the wrong shape is told how to start", async () => {
    const env = { LCI_GRAPH: "examples/path/pipeline_processes.txt" };
    const { code, stderr } = await run("examples/path/pipeline.ts", { env });
    expect(code).toBe(1);
    expect(stderr).toContain("needs -n 4 -t 1, and the job has -n 1 -t 1");
  });

  test("the manual's first program is the example", async () => {
    const [, code] = /```ts\n(.*?)```/s.exec(readFileSync("docs/path.md", "utf8"));
    expect(readFileSync("examples/path/hello.ts", "utf8")).toContain(code);
    expect(await output_of(run("-n 2 examples/path/hello.ts"))).toBe("hello\n");
  });
});

test("the benchmark reports", async () => {
  const row = JSON.parse(await output_of(lci("bench", "path", "--iters", 200, "--json")));
  expect(row).toMatchObject({ route: "shm", size: 8, ratio: row.path_us / row.put_us });
});
