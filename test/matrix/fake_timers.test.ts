import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { find_runtime } from "../../src/cli/runtimes.ts";
import { BUN, by_tier, execute, ROOT } from "../support/job.ts";
import { LIBRARY, script_of } from "../support/unix.ts";

describe("under fake timers, messages arrive and time-outs run out", () => {
  const body = `
    lci.g_runtime_init();
    for (let round = 0; round < 3000; round++) {
      await lci.send_value(0, round);
      await lci.recv_value(0);
    }
    const codes = [await lci.recv_value_x(0).timeout(30)().catch(({ code }) => code)];
    try {
      lci.post_recv_x(0, null).timeout(30)();
    } catch ({ code }) {
      codes.push(code);
    }
    lci.g_runtime_fina();
    expect(codes).toEqual(["LCI_TIMEOUT", "LCI_TIMEOUT"]);`;
  const source = (runner, faker) => `import { expect, test, ${faker} } from "${runner}";
    test("fakes that come before the library", async () => {
      ${faker}.useFakeTimers();
      const lci = await import(${LIBRARY});
      ${body}
      ${faker}.useRealTimers();
    }, 60_000);
    test("and after it", async () => {
      const lci = await import(${LIBRARY});
      ${faker}.useFakeTimers();
      ${body}
    }, 60_000);`;

  async function in_bun_test() {
    const { code, stderr } = await execute([
      BUN,
      "test",
      script_of("fake.test.ts", source("bun:test", "jest")),
    ]);
    expect([code, stderr]).toEqual([0, expect.stringContaining("2 pass")]);
  }

  async function in_vitest_on_node() {
    const cwd = join(script_of("fake.test.ts", source("vitest", "vi")), "..");
    symlinkSync(join(ROOT, "node_modules"), join(cwd, "node_modules"));
    const vitest = [
      find_runtime("node"),
      join(ROOT, "node_modules/vitest/vitest.mjs"),
      "run",
      "--no-cache",
    ];
    const { code, stdout, stderr } = await execute(vitest, { cwd, env: { NO_COLOR: "1" } });
    expect([code, stdout], stderr).toEqual([0, expect.stringContaining("2 passed")]);
  }

  for (const check of by_tier({ main: [in_bun_test], full: [in_vitest_on_node] }))
    test(check.name.replaceAll("_", " "), check);
});
