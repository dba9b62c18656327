import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { lacks_hosts, on_loopback } from "./support/hosts.ts";
import { expect_clean_end, lacks, lci, output_of, run } from "./support/job.ts";
import { scratch_folders } from "./support/scratch.ts";

const RANKS = "test/ranks/path";
const new_folder = scratch_folders();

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
  expect(stderr).toMatch(/^path_send .*\(B\): 4 bytes at 6 overrun.*\npath_send .*\(A\): 4 bytes/);
});

test.skipIf(lacks("ucx"))("a path needs no third thread, and survives a new start", async () => {
  expect_clean_end(await run(`-n 3 ${RANKS}/bystanders.ts`, { args: [new_folder()] }), 3);
});

test.skipIf(lacks_hosts())("unicast and multicast, also in a graph", async () =>
  expect_clean_end(await on_loopback(`${RANKS}/datagrams.ts`)),
);

test("the manual's first program is the example", async () => {
  const [, code] = /```ts\n(.*?)```/s.exec(readFileSync("docs/path.md", "utf8"));
  expect(readFileSync("examples/path/hello.ts", "utf8")).toContain(code);
  expect(await output_of(run("-n 2 examples/path/hello.ts"))).toBe("hello\n");
});

test("the benchmark reports", async () => {
  const row = JSON.parse(await output_of(lci("bench", "path", "--iters", 200, "--json")));
  expect(row).toMatchObject({ route: "shm", size: 8, ratio: row.path_us / row.put_us });
});
