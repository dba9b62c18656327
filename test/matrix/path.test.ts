import { once } from "node:events";
import { createServer } from "node:net";
import { describe, expect, test } from "vitest";
import {
  by_tier,
  describe_backends,
  expect_cases,
  expect_clean_end,
  lacks,
  run,
} from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";

const RANKS = "test/ranks/path";
const new_folder = scratch_folders();

async function free_port() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

describe_backends((backend, job_route) => {
  const job = `--backend ${backend}`;
  const route = backend === "shm" ? "ucx:tcp" : job_route;
  const if_sockets = (kind) => (lacks(route) ? [] : [kind]);

  test("paths between ranks", async () => {
    const memory = {
      shm: ["InterProcessMemcpy", "InterProcessPointer"],
      "ofi:tcp": ["InterProcessPointer"],
    };
    const args = [route, ...(memory[backend] ?? []), ...if_sockets("Socket")];
    await expect_cases(`-n 2 ${job} ${RANKS}/pair.ts`, { args });
  });

  test("a peer that computes, and one that dies", async () => {
    const memory = backend === "shm" ? ["InterProcessMemcpy"] : [];
    const args = [new_folder(), ...memory, ...if_sockets("InterProcessSocket")];
    expect(await run(`-n 2 --keep-going ${job} ${RANKS}/stalls.ts`, { args })).toEqual({
      code: 137,
      stdout: "finalised\n",
      stderr: "lci: rank 1 was killed by SIGKILL\n",
    });
  });

  describe.skipIf(lacks(route))("sockets", () => {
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
});

// In the main tier, the graph above has paths between threads, and a call meets a finalising peer.
for (const kinds of by_tier({ main: [], full: ["InterThreadMemcpy InterThreadPointer"] }))
  test("paths between threads", () => expect_cases(`-t 2 ${RANKS}/pair.ts none ${kinds}`));

for (const form of by_tier({ main: [], full: ["call", "promise"] }))
  test(`a ${form} learns that its peer is finalising`, async () => {
    expect_clean_end(await run(`-n 2 ${RANKS}/leaver.ts InterProcessMemcpy ${form}`), 2);
  });

for (const late of by_tier({ main: [0], full: [1] }))
  test(`joining a graph can be tried again while thread ${late} is late`, async () => {
    const args = [new_folder(), late];
    expect_clean_end(
      await run(`--graph ${RANKS}/latecomer.txt ${RANKS}/latecomer.ts`, { args }),
      2,
    );
  });

for (const runtime of by_tier({ main: ["bun"], full: ["node"] })) {
  test(`a Socket path joins two jobs of different sizes, one on ${runtime}`, async () => {
    const port = await free_port();
    const [server, client] = await Promise.all([
      run(`${RANKS}/external.ts server ${port}`),
      run(`-n 2 --runtime ${runtime} ${RANKS}/external.ts client ${port} -external`),
    ]);
    expect_clean_end(client);
    expect(server.stderr).toBe("lci: rank 0 was killed by SIGKILL\n");
  });

  test(`plain sockets and the program's own memory, on ${runtime}`, () =>
    expect_cases(`--runtime ${runtime} ${RANKS}/foreign.ts shm`, { args: [new_folder()] }));
}

const ANSWERS = {
  pipeline: `100 frames add up to ${4096 * 4 * 4950}\n`,
  scatter_gather: `the first 900 squares add up to ${(900 * 901 * 1801) / 6}\n`,
};
const LAYOUTS = by_tier({
  main: [{ pipeline: "processes", scatter_gather: "threads" }],
  full: [{ pipeline: "threads", scatter_gather: "processes" }],
});

test.each(LAYOUTS.flatMap(Object.entries))("the example %s, as %s", async (name, layout) => {
  const result = await run(`--graph examples/path/${name}_${layout}.txt examples/path/${name}.ts`);
  expect(result).toEqual({ code: 0, stdout: ANSWERS[name], stderr: "" });
});
