import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { lci, run } from "./support/job.ts";

const folder = mkdtempSync(join(tmpdir(), "lci-trace-"));
const file = join(folder, "out.json");
const events = () => JSON.parse(readFileSync(file, "utf8")).traceEvents;

afterAll(() => rmSync(folder, { recursive: true }));

test("a trace has a span for each operation, and arrows from sends to receives", async () => {
  expect(await run("-n 2 -t 2 --trace", { args: [file, "test/ranks/traced.ts"] })).toEqual({
    code: 0,
    stdout: "",
    stderr: "",
  });
  for (const tid of [0, 1]) {
    const own = events().filter((event) => event.tid === tid);
    const of_phase = (ph) => own.filter((event) => event.ph === ph);
    const slice_at = ({ pid, ts }) =>
      of_phase("X").findLast(
        (slice) => slice.pid === pid && slice.ts <= ts && ts <= slice.ts + slice.dur,
      );
    const arrows = of_phase("s")
      .filter(({ pid }) => pid === 0)
      .sort((a, b) => a.ts - b.ts)
      .map((start) => {
        const [from, to] = [
          slice_at(start),
          slice_at(of_phase("f").find(({ id }) => id === start.id)),
        ];
        return [from.name, to.pid, to.args.size];
      });
    expect(arrows).toEqual([
      ["post_send", 1, 72],
      ["post_send", 1, 100_000],
      ["post_send", 1, 4],
      ["post_am", 1, 30],
      ["post_put", 1, 200],
      ["send_value", 1, undefined],
    ]);
    expect(
      of_phase("e")
        .map(({ id }) => id)
        .sort(),
    ).toEqual(
      of_phase("b")
        .map(({ id }) => id)
        .sort(),
    );
  }
});

test("the trace of a job that hangs shows what never ended", async () => {
  expect(
    (await lci("run", "-n", 2, "--timeout", 4, "--trace", file, "test/ranks/traced.ts", "hang"))
      .code,
  ).toBe(124);
  const ended = events()
    .filter(({ ph }) => ph === "e")
    .map(({ id }) => id);
  expect(events().filter(({ ph, id }) => ph === "b" && !ended.includes(id))).toMatchObject([
    { name: "recv_value", pid: 1 },
  ]);
});

test("the statistics say who sent how much to whom", async () => {
  const rows = (await run("-n 2 --stats test/ranks/traced.ts")).stderr.trim().split("\n");
  expect(rows.slice(1).map((row) => row.trim().split(/ +/).map(Number))).toEqual([
    [0, 1, 6, 72 + 100_234 + 1],
    [1, 0, 1, 72],
  ]);
});

test("a trace that cannot be written is refused before the job starts", async () => {
  expect(await lci("run", "--trace", join(folder, "no/such"), "examples/hello.ts")).toMatchObject({
    code: 2,
    stdout: "",
    stderr: expect.stringContaining("--trace cannot write"),
  });
});

test("LCI_LOG_LEVEL logs routes", async () => {
  const { stderr } = await run("-n 2 examples/hello.ts", { env: { LCI_LOG_LEVEL: "info" } });
  expect(stderr).toContain("[rank 0 thread 0]: device 0 reaches rank 1 thread 0 device 0 by shm");
});
