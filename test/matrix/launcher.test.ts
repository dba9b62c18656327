import { describe, expect, test } from "vitest";
import { find_runtime } from "../../src/cli/runtimes.ts";
import { by_tier, execute } from "../support/job.ts";
import { script_of } from "../support/unix.ts";

describe.each(by_tier({ main: ["bun"], full: ["node"] }))("a launcher on %s", (runtime) => {
  const launcher = [find_runtime(runtime), "bin/lci.js", "run"];

  test.each([
    ["a failure", [], 3, 3],
    ["a time-out", ["--timeout", 1, "--keep-going"], 0, 124],
  ])("ends after %s although a rank's child holds its output", async (_, flags, exit, code) => {
    // The child lives until nobody reads what it writes.
    const script = script_of(
      "app.mjs",
      `import { spawn } from "node:child_process";
      process.stdout.write("last words");
      spawn("sh", ["-c", "while echo >&2; do sleep 0.1; done"], { stdio: "inherit" });
      process.exit(${exit});`,
    );
    const result = await execute([...launcher, ...flags, script]);
    expect(result.code).toBe(code);
    if (exit !== 0) expect(result.stdout).toBe("last words");
  });

  test("ends as by SIGPIPE when its reader goes", async () => {
    const script = script_of("app.mjs", 'for (;;) console.log("x".repeat(999));');
    const pipeline = 'set -o pipefail; "$@" | { read; sleep 0.5; }';
    expect((await execute(["bash", "-c", pipeline, "bash", ...launcher, script])).code).toBe(141);
  });

  test("says that it cannot start so many ranks", async () => {
    const words = ["prlimit", "--nofile=64", ...launcher, "-n", 64, "--runtime", "bun"];
    expect(await execute([...words, script_of("app.mjs", "")])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^lci: cannot start rank \d+ of 64 \(EMFILE\).*ulimit.*\n$/),
    });
  });

  test("hands the script all its words", async () => {
    const words = ["--", "--help", "", "-n"];
    const script = script_of("app.mjs", "console.log(JSON.stringify(process.argv.slice(2)));");
    expect(JSON.parse((await execute([...launcher, script, ...words])).stdout)).toEqual(words);
  });
});
