import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { cpu_quota } from "../../src/bootstrap/cores.ts";
import { program_of, rank_commands } from "../../src/cli/rank_command.ts";
import { HOLD_MS, Sink, Source } from "../../src/cli/sink.ts";
import { scratch_folders } from "../support/scratch.ts";

const RUNS = { seed: 19, numRuns: 300 };
const new_folder = scratch_folders();

function folder_with(files) {
  const folder = new_folder();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text.replaceAll("HERE", folder.replaceAll(" ", "\\040")), {
      mode: 0o755,
    });
  }
  return folder;
}

describe("the merging of output", () => {
  function merger(prefixes = ["", "", ""]) {
    const state = { output: "", sources: prefixes.map((prefix) => new Source(prefix)) };
    const sink = new Sink((text) => {
      state.output += text;
    }, false);
    const push = (rank, text) => sink.push(state.sources[rank], text);
    const end = () => state.sources.map((source) => sink.end(source));
    return Object.assign(state, { sink, push, end });
  }

  test("one writer's bytes pass at once and unchanged", () => {
    const bytes = fc.string({ unit: fc.constantFrom("a", "\n", "\r", "\0", "\xff"), minLength: 1 });
    const property = fc.property(fc.array(bytes), (chunks) => {
      const job = merger();
      for (const [at, chunk] of chunks.entries()) {
        job.push(0, chunk);
        job.sink.pass_time(HOLD_MS.other);
        expect(job.output).toBe(chunks.slice(0, at + 1).join(""));
      }
      job.end();
      expect(job.output).toBe(chunks.join(""));
    });
    fc.assert(property, RUNS);
  });

  test("each rank's lines come whole and in order, however they are cut", () => {
    const text = fc.string({ unit: fc.constantFrom("a", "b", "\n"), minLength: 1 });
    const property = fc.property(fc.array(fc.tuple(fc.nat(2), text)), (writes) => {
      const job = merger(["0", "1", "2"]);
      for (const [rank, chunk] of writes) job.push(rank, chunk);
      job.end();
      const lines = job.output.match(/.*\n/g) ?? [];
      for (const rank of [0, 1, 2]) {
        const written = writes.map(([from, chunk]) => (from === rank ? chunk : "")).join("");
        const own = lines.filter((line) => line[0] === String(rank)).map((line) => line.slice(1));
        expect(own.join("")).toBe(written.replace(/[^\n]$/, "$&\n"));
      }
    });
    fc.assert(property, RUNS);
  });

  test.each([
    ["a prompt", "Size? ", HOLD_MS.other],
    ["a progress bar", "\r10%", HOLD_MS.redrawn],
  ])("%s holds up the lines of others for a limited time", (_, begun, hold_ms) => {
    const job = merger();
    job.push(0, begun);
    job.push(1, "news\n");
    job.sink.pass_time(hold_ms - 1);
    expect(job.output).toBe(begun);
    job.sink.pass_time(1);
    expect(job.output).toBe(`${begun}\nnews\n`);
  });

  test("ranks that have all begun a line are not cut short", () => {
    const job = merger();
    for (const rank of [0, 1]) job.push(rank, "solving... ");
    job.sink.pass_time(10 * HOLD_MS.other);
    for (const rank of [1, 0]) job.push(rank, "done\n");
    expect(job.output).toBe("solving... done\n".repeat(2));
  });

  test("last lines without an end are kept apart, unless they are binary", () => {
    for (const [first, expected] of [
      ["a", "a\nb"],
      ["a\0", "a\0b"],
    ]) {
      const job = merger();
      job.push(0, first);
      job.push(1, "b");
      job.end();
      expect(job.output).toBe(expected);
    }
  });

  test("a tag is drawn again with its line", () => {
    const job = merger(["> "]);
    for (const chunk of ["1%\r", "2%\r", "\nok\r\n"]) job.push(0, chunk);
    expect(job.output).toBe("> 1%\r> 2%\r\n> ok\r\n");
  });
});

test.each([
  [
    "version 2, where a parent is the stricter",
    { cgroup: "0::/a/b", mountinfo: "1 0 0:1 / HERE/fs rw - cgroup2 cgroup2 rw" },
    { "fs/a/cpu.max": "150000 100000\n", "fs/a/b/cpu.max": "max 100000\n" },
    1.5,
  ],
  [
    "version 1, in a container that sees its own group",
    {
      cgroup: "3:cpuset:/\n2:cpu,cpuacct:/docker/x\n0::/",
      mountinfo: `1 0 0:1 / HERE/set rw - cgroup cgroup rw,cpuset
2 0 0:2 /docker/x HERE/fs rw shared:1 - cgroup cgroup rw,cpu,cpuacct`,
    },
    { "fs/cpu.cfs_quota_us": "300000\n", "fs/cpu.cfs_period_us": "100000\n" },
    3,
  ],
  [
    "no limit",
    { cgroup: "1:cpu:/", mountinfo: "1 0 0:1 / HERE/fs rw - cgroup cgroup rw,cpu" },
    { "fs/cpu.cfs_quota_us": "-1\n", "fs/cpu.cfs_period_us": "100000\n" },
    Infinity,
  ],
])("the quota of control groups: %s", (_, proc, groups, cores) => {
  expect(cpu_quota(folder_with({ ...proc, ...groups }))).toBe(cores);
});

describe("a rank's command", () => {
  const flags_of = (flag, name) =>
    rank_commands({ command: [name, "app"], is_command: true, runtime_flags: [flag] }, 2).map(
      ([, given]) => given,
    );

  test.each([
    ["--inspect", "bun", "--inspect=127.0.0.1:6499", "--inspect=127.0.0.1:6500"],
    ["--inspect-brk", "node", "--inspect-brk=127.0.0.1:9229", "--inspect-brk=127.0.0.1:9230"],
    ["--inspect=7000", "node", "--inspect=127.0.0.1:7000", "--inspect=127.0.0.1:7001"],
    ["--inspect=[::1]:7000/x", "bun", "--inspect=[::1]:7000/x", "--inspect=[::1]:7001/x"],
    ["--inspect=localhost", "node", "--inspect=localhost:9229", "--inspect=localhost:9230"],
  ])("%s on %s gives each rank a port", (flag, name, ...expected) => {
    expect(flags_of(flag, name)).toEqual(expected);
  });

  test.each([
    ["--inspect=65535", "bun", "a port for each rank"],
    ["--inspect=a:b", "bun", "[HOST:]PORT"],
    ["--smol", "node", "a flag of Bun"],
    ["--inspect", "python", "is for bun or node"],
  ])("%s is refused for %s", (flag, name, problem) => {
    expect(() => flags_of(flag, name)).toThrow(problem);
  });

  test("scripts are told from commands", () => {
    const files = { "a.ts": "#!/bin/sh", b: "#!/usr/bin/env bun", c: "#!/bin/sh", d: "\x7fELF" };
    const folder = folder_with(files);
    const kinds = Object.keys(files).map(
      (name) => program_of([join(folder, name)], true).is_command,
    );
    expect(kinds).toEqual([false, false, true, true]);
    expect(program_of(["sh", "-c"], true)).toEqual({ command: ["sh", "-c"], is_command: true });
    expect(() => program_of(["sh"], false)).toThrow("write -- sh");
    expect(() => program_of(["no-such-thing"], true)).toThrow("no script or command");
  });
});
