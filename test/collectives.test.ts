import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { lacks, lci } from "./support/job.ts";
import { expect_clean_end, ROUTES, run } from "./support/spawn.ts";

const program = (name) => `test/ranks/collective_${name}.ts`;

test.each([1, 2, 3, 5, 8])("every algorithm on %i ranks", async (ranks) => {
  expect_clean_end(await run(`-n ${ranks} ${program("algorithms")} shm`));
});

test.each([2, 5])("types, forms, teams and mistakes on %i ranks", async (ranks) => {
  expect_clean_end(await run(`-n ${ranks} ${program("usage")} shm`));
});

test("the same with the smallest packets and no single copy", async () => {
  const env = { LCI_ATTR_PACKET_SIZE: "64", LCI_ATTR_SINGLE_COPY: "0" };
  expect_clean_end(await run(`-n 3 ${program("usage")} shm`, { env }));
});

for (const backend of ["ucx:tcp", "ofi:tcp"]) {
  test.skipIf(lacks(backend))(`every algorithm on ${backend}`, async () => {
    const words = `-n 3 --backend ${backend} ${program("algorithms")} ${ROUTES[backend]}`;
    expect_clean_end(await run(words));
  });
}

test("a rank that skips a collective and finalises fails it, and no earlier one", async () => {
  expect_clean_end(await run(`-n 4 ${program("skipped")}`), 4);
});

async function expect_survivors(backend, way) {
  const result = await run(`-n 5 --keep-going --backend ${backend} ${program("endings")} ${way}`);
  expect(result.stdout, result.stderr).toBe("finalised\n".repeat(3));
}

test.each(["before", "leaves"])("survivors go on without a rank that goes: %s", (way) =>
  expect_survivors("shm", way),
);

for (const [backend, route] of Object.entries(ROUTES)) {
  describe.skipIf(lacks(backend))(backend, () => {
    if (backend !== "shm") {
      test("types, forms, teams and mistakes", async () => {
        expect_clean_end(await run(`-n 3 --backend ${backend} ${program("usage")} ${route}`));
      });
    }

    test("survivors go on without a rank that dies inside", () =>
      expect_survivors(backend, "inside"));

    test("peers need nothing of a rank that has returned", async () => {
      const folder = mkdtempSync(join(tmpdir(), "lci-collectives-"));
      onTestFinished(() => rmSync(folder, { recursive: true }));
      const words = `-n 3 --backend ${backend} ${program("returns")} ${join(folder, "tally")}`;
      expect_clean_end(await run(words), 3);
    });
  });
}

test.each([
  [8, 1],
  [2, 3],
])("many barriers and a restart on %i ranks of %i threads", async (ranks, threads) => {
  expect_clean_end(await run(`-n ${ranks} -t ${threads} ${program("threads")}`), ranks * threads);
});

test.each(["barrier", "allreduce", "broadcast", "alltoall"])("lci bench %s", (name) => {
  const { stdout, stderr } = lci("bench", name, "-n", 3, "--iters", 10, "--json");
  const rows = stdout.trim().split("\n");
  expect(rows, stderr).toHaveLength(name === "barrier" ? 1 : 2);
  for (const row of rows) expect(JSON.parse(row).median_us).toBeGreaterThan(0);
});

test("the example, which the manual quotes", async () => {
  expect(await run("-n 4 examples/collectives.ts")).toEqual({
    code: 0,
    stdout: "pi is 3.141593; my team is 0,2\n",
    stderr: "",
  });
  const [, quoted] = /```ts\n(.*?)```/s.exec(readFileSync("docs/collectives.md", "utf8"));
  expect(readFileSync("examples/collectives.ts", "utf8")).toContain(quoted);
});
