import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { afterAll, describe, expect, test } from "vitest";
import { find_runtime } from "../src/cli/runtimes.ts";
import { isolated, lacks_hosts, on_hosts } from "./support/hosts.ts";
import { lacks, lci } from "./support/job.ts";
import { expect_clean_end, ROUTES, run } from "./support/spawn.ts";

const RANKS = "test/ranks/path";
const scratch = mkdtempSync(`${tmpdir()}/lci-path-`);
const new_folder = () => mkdtempSync(`${scratch}/`);
afterAll(() => rmSync(scratch, { recursive: true }));

/** Runs a script where there is no network but loopback. */
function on_loopback(script, runtime = "bun") {
  const command =
    'ip link set lo up && exec "$0" src/cli/main.ts run --timeout 100 --runtime "$1" "$2"';
  return isolated(["sh", "-c", command, process.execPath, runtime, `${RANKS}/${script}`]);
}

function expect_survivor(result) {
  expect(result).toEqual({
    code: 137,
    stdout: "finalised\n",
    stderr: "lci: rank 1 was killed by SIGKILL\n",
  });
}

describe.concurrent("shared memory", () => {
  test.each([
    ["-n 2", "InterProcessMemcpy InterProcessPointer"],
    ["-t 2", "InterThreadMemcpy InterThreadPointer"],
  ])("paths with %s: %s", async (shape, kinds) => {
    expect_clean_end(await run(`${shape} ${RANKS}/pair.ts none ${kinds}`));
  });

  test("a peer that computes, and one that dies", async () => {
    const program = `${RANKS}/stalls.ts ${new_folder()} InterProcessMemcpy`;
    expect_survivor(await run(`-n 2 --keep-going ${program}`));
  });

  test.each(["call", "promise"])("a %s learns that its peer is finalising", async (form) => {
    expect_clean_end(await run(`-n 2 ${RANKS}/leaver.ts InterProcessMemcpy ${form}`), 2);
  });

  test.each([0, 1])("joining a graph can be tried again while thread %i is late", async (late) => {
    const program = `${RANKS}/latecomer.ts ${new_folder()} ${late}`;
    expect_clean_end(await run(`--graph ${RANKS}/latecomer.txt ${program}`), 2);
  });

  test("an end that has its path owes the other nothing, however full the way is", async () => {
    expect_clean_end(await run(`-n 2 ${RANKS}/crowded.ts ${new_folder()}`), 2);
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

for (const [backend, route] of Object.entries({ ...ROUTES, shm: "ucx:tcp" })) {
  describe.concurrent.skipIf(lacks(route))(`sockets, in a job on ${backend}`, () => {
    const job = `--backend ${backend}`;
    test("paths between ranks", async () => {
      const kinds = backend === "ofi:tcp" ? "Socket InterProcessPointer" : "Socket";
      expect_clean_end(await run(`-n 2 ${job} ${RANKS}/pair.ts ${route} ${kinds}`));
    });

    test("a peer that computes, and one that dies", async () => {
      const program = `${RANKS}/stalls.ts ${new_folder()} InterProcessSocket ${route.slice(4)}`;
      expect_survivor(await run(`-n 2 --keep-going ${job} ${program}`));
    });

    test("a peer that finalises with a send under way", async () => {
      expect_clean_end(await run(`-n 2 ${job} ${RANKS}/leaver.ts InterProcessSocket call`), 2);
    });

    test("a graph with every interconnect and collective", async () => {
      const result = await run(`--graph ${RANKS}/mixed.txt ${job} ${RANKS}/member.ts`);
      expect_clean_end(result, 5);
      const times = (word) =>
        [...result.stdout.matchAll(new RegExp(`gate ${word} (\\d+)`, "g"))].map(([, ms]) => +ms);
      expect(times("left")).toHaveLength(5);
      expect(Math.min(...times("left"))).toBeGreaterThanOrEqual(Math.max(...times("entered")));
    });
  });
}

test.skipIf(lacks("ucx"))("a path needs no third thread, and survives a new start", async () => {
  expect_clean_end(await run(`-n 3 ${RANKS}/bystanders.ts ${new_folder()}`), 3);
});

describe.concurrent.skipIf(!process.env.CI && !find_runtime("node"))("on Node", () => {
  test("a path to Bun", async () => {
    expect_clean_end(
      await run(`-n 2 --runtime node,bun ${RANKS}/pair.ts none InterProcessPointer`),
    );
  });

  test("a graph with spare threads", async () => {
    const files = "examples/path/scatter_gather_processes.txt examples/path/scatter_gather.ts";
    expect(await run(`--runtime node --graph ${files}`)).toMatchObject({ code: 0, stderr: "" });
  });

  test.skipIf(lacks_hosts())("datagrams", async () =>
    expect_clean_end(await on_loopback("datagrams.ts", "node")),
  );
});

describe.skipIf(lacks_hosts())("in network namespaces", () => {
  test("unicast and multicast", async () => expect_clean_end(await on_loopback("datagrams.ts")));

  test("a graph's one-sided paths", async () => {
    expect(await on_loopback("one_sided.ts")).toEqual({ code: 0, stdout: "21\n", stderr: "" });
  });

  test.skipIf(lacks("ucx"))("paths between hosts", () => {
    expect_clean_end(on_hosts({ hosts: 2, ranks_per_host: 1 }, `${RANKS}/hosts.ts`), 2);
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
    expect((await run("-n 2 examples/path/hello.ts")).stdout).toBe("hello\n");
  });
});

test("the benchmark reports", () => {
  const row = JSON.parse(lci("bench", "path", "--iters", 200, "--json").stdout);
  expect(row).toMatchObject({ route: "shm", size: 8, ratio: row.path_us / row.put_us });
});
