import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { lacks_hosts, on_hosts } from "./support/hosts.ts";
import { lacks, lci, lci_with } from "./support/job.ts";
import { expect_clean_end, ROUTES } from "./support/spawn.ts";

const run = (ranks, ...words) => lci("run", "-n", ranks, "--timeout", 120, ...words);
const FINALISING = "test/ranks/mailbox/finalising.ts";

function expect_all_passed(job) {
  expect(job).toEqual({ code: 0, stdout: "passed\n".repeat(4), stderr: "" });
}

for (const [backend, route] of Object.entries(ROUTES)) {
  describe.skipIf(lacks(backend))(backend, () => {
    test.each(backend === "shm" ? [1, 2, 4] : [3])("mailboxes on %i ranks", (ranks) => {
      const job = run(ranks, "--backend", backend, "test/ranks/mailbox/cases.ts", route);
      expect_clean_end(job);
    });

    test("the death of a sender or a receiver is an error, and what had come is kept", () => {
      const job = run(3, "--backend", backend, "--keep-going", "test/ranks/mailbox/failures.ts");
      expect(job.stdout, job.stderr).toBe("passed\n");
    });

    test("nobody waits for ever for a peer that has gone to finalise", () => {
      expect_all_passed(run(4, "--backend", backend, FINALISING));
    });
  });
}

describe.skipIf(lacks_hosts())("between hosts", () => {
  const mixed = { hosts: 2, ranks_per_host: 2 };

  test.skipIf(lacks("ucx"))("mailboxes, with neighbours", () => {
    expect_clean_end(on_hosts(mixed, "test/ranks/mailbox/cases.ts", "ucx:tcp/2"));
  });

  test.skipIf(lacks("ucx"))("peers that have gone to finalise", () => {
    expect_all_passed(on_hosts(mixed, FINALISING));
  });

  test.skipIf(lacks("ofi"))("mailboxes on libfabric", () => {
    const shape = { hosts: 2, ranks_per_host: 1, backend: "ofi:tcp" };
    expect_clean_end(on_hosts(shape, "test/ranks/mailbox/cases.ts", "ofi:tcp"));
  });
});

test("mailboxes between Node and Bun", () => {
  const words = ["run", "-n", 2, "--runtime", "node,bun", "test/ranks/mailbox/cases.ts", "shm"];
  expect_clean_end(lci_with({ LCI_TEST_RUNTIMES: "node,bun" }, ...words));
});

test("threads have mailboxes of their own, and finalisation loses no put silently", () => {
  const job = run(2, "-t", 2, "test/ranks/mailbox/lifetimes.ts");
  expect(job, job.stderr).toMatchObject({ code: 0, stdout: "passed\n".repeat(4) });
  expect(job.stderr.match(/LciWarning.*/g)).toEqual([
    "LciWarning: mailbox 0x3 of rank 0 never had a buffer for 1 of its puts",
  ]);
});

test("the example of many senders, which is also the manual's", () => {
  const example = "examples/mailbox/many_senders.ts";
  expect(run(4, example).stdout).toBe("12 buffers; sums by sender: 500500 500500 500500\n");
  const [, code] = /```ts\n(.*?)```/s.exec(readFileSync("docs/mailbox.md", "utf8"));
  expect(readFileSync(example, "utf8")).toContain(code);
});

test.each([1, 3])("the halo example rewinds on %i ranks", (ranks) => {
  expect(run(ranks, "examples/mailbox/halo.ts")).toEqual({
    code: 0,
    stdout: "step 10 failed; back to step 8\n20 steps give the same result as one process\n",
    stderr: "",
  });
});

test("the benchmark reports both kinds of transfer", () => {
  const job = lci("bench", "mailbox", "--size", 64, "--iters", 20, "--json");
  const rows = job.stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(rows.map(({ transfer }) => transfer)).toEqual(["first", "steady"]);
  for (const row of rows) expect(row.core_us * row.mailbox_us).toBeGreaterThan(0);
});
