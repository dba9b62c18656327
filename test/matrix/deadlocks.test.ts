// Which waits are reported as deadlocks.
import { describe, expect, test } from "vitest";
import { by_tier, run } from "../support/job.ts";

const WAITS = "test/ranks/faults/waits.ts";

// These mostly sleep, so they run side by side.
describe.concurrent("a job that waits", () => {
  test.each(by_tier({ main: [""], full: ["-t 2", "--runtime node"] }))(
    "in a deadlock says who waits for what: %s",
    async (flags) => {
      const { code, stderr } = await run(
        `-n 3 --on-deadlock abort ${flags} ${WAITS} crossed`.replace("  ", " "),
      );
      expect(code).toBe(1);
      expect(stderr.match(/^lci: deadlock/gm)).toHaveLength(1);
      expect(stderr).toMatch(
        /rank 0 thread 0: waits in post_recv\n {2}unmatched receive from rank 1, tag 4/,
      );
      expect(stderr).toContain('unreceived message from rank 0, tag 3, 1 bytes, policy "tag_only"');
      expect(stderr).toContain("rank 2 thread 0: is finalising");
    },
  );

  test.each(
    by_tier({
      main: [
        "-n 2 computing",
        "-n 2 limited",
        "-n 1 late_worker",
        "-n 2 thrown_in_finalisation",
        "-n 2 progress_thread",
      ],
      full: ["--runtime node late_worker"],
    }),
  )("and can go on does so in silence: %s", async (words) => {
    const [flag, value, scenario] = words.split(" ");
    const result = await run(`${flag} ${value} --on-deadlock abort ${WAITS} ${scenario}`);
    expect(result).toMatchObject({ code: 0, stderr: "" });
  });

  test.each(by_tier({ main: ["bun"], full: ["node"] }))(
    "for a Worker older than the import is silent: %s",
    async (name) => {
      const job = `--runtime ${name} --on-deadlock abort test/ranks/faults/early_worker.ts`;
      expect(await run(job)).toMatchObject({ code: 0, stderr: "" });
    },
  );
});
