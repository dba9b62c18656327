import { describe, expect, test } from "vitest";
import { describe_backends, expect_cases, expect_clean_end, lacks, run } from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";

const RANKS = "test/ranks/path";
const new_folder = scratch_folders();

describe_backends((backend, job_route) => {
  const job = `--backend ${backend}`;
  const route = backend === "shm" ? "ucx:tcp" : job_route;

  async function expect_survivor(...kind) {
    const args = [new_folder(), ...kind];
    expect(await run(`-n 2 --keep-going ${job} ${RANKS}/stalls.ts`, { args })).toEqual({
      code: 137,
      stdout: "finalised\n",
      stderr: "lci: rank 1 was killed by SIGKILL\n",
    });
  }

  if (backend === "shm")
    test("a peer that computes, and one that dies", () => expect_survivor("InterProcessMemcpy"));

  describe.concurrent.skipIf(lacks(route))("sockets", () => {
    test("paths between ranks", async () => {
      const kinds = backend === "ofi:tcp" ? "Socket InterProcessPointer" : "Socket";
      await expect_cases(`-n 2 ${job} ${RANKS}/pair.ts ${route} ${kinds}`);
    });

    test("a peer that computes, and one that dies", () =>
      expect_survivor("InterProcessSocket", route.slice(4)));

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
