import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { lci, output_of } from "./support/job.ts";

const run = (ranks, ...words) => lci("run", "-n", ranks, "--timeout", 120, ...words);

test("threads have mailboxes of their own, and finalisation loses no put silently", async () => {
  const job = await run(2, "-t", 2, "test/ranks/mailbox/lifetimes.ts");
  expect(job, job.stderr).toMatchObject({ code: 0, stdout: "passed\n".repeat(4) });
  expect(job.stderr.match(/LciWarning.*/g)).toEqual([
    "LciWarning: mailbox 0x3 of rank 0 never had a buffer for 1 of its puts",
  ]);
});

test("the example of many senders, which is also the manual's", async () => {
  const example = "examples/mailbox/many_senders.ts";
  expect(await output_of(run(4, example))).toBe(
    "12 buffers; sums by sender: 500500 500500 500500\n",
  );
  const [, code] = /```ts\n(.*?)```/s.exec(readFileSync("docs/mailbox.md", "utf8"));
  expect(readFileSync(example, "utf8")).toContain(code);
});

test.each([1, 3])("the halo example rewinds on %i ranks", async (ranks) => {
  expect(await run(ranks, "examples/mailbox/halo.ts")).toEqual({
    code: 0,
    stdout: "step 10 failed; back to step 8\n20 steps give the same result as one process\n",
    stderr: "",
  });
});

test("the benchmark reports both kinds of transfer", async () => {
  const stdout = await output_of(lci("bench", "mailbox", "--size", 64, "--iters", 20, "--json"));
  const rows = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(rows.map(({ transfer }) => transfer)).toEqual(["first", "steady"]);
  for (const row of rows) expect(row.core_us * row.mailbox_us).toBeGreaterThan(0);
});
