import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { BUN, execute, lci, output_of, run } from "./support/job.ts";
import { scratch_folders } from "./support/scratch.ts";
import { test_examples } from "./support/task_examples.ts";

const scratch = scratch_folders()();

/** A geometric tree straight from its definition, with node:crypto's SHA-1. */
function geometric(seed, branching) {
  function hashed(prefix, number) {
    const word = Buffer.alloc(4);
    word.writeInt32BE(number);
    return createHash("sha1").update(prefix).update(word).digest();
  }
  let [nodes, depth, leaves] = [0, 0, 0];
  function visit(state, level) {
    const u = (state.readUInt32BE(16) % 2 ** 31) / 2 ** 31;
    const count = Math.floor(Math.log(1 - u) / Math.log(1 - 1 / (1 + branching(level))));
    nodes++;
    depth = Math.max(depth, level);
    if (count === 0) leaves++;
    for (let child = 0; child < Math.min(count, 100); child++)
      visit(hashed(state, child), level + 1);
  }
  visit(hashed(Buffer.alloc(16), seed), 0);
  expect(nodes).toBeGreaterThan(1000);
  return `nodes ${nodes}, depth ${depth}, leaves ${leaves},`;
}

describe("on shared memory", () =>
  test_examples((...words) => lci("run", "-n", 2, "-t", 2, ...words)));

test.each([
  ["-a 0 -d 12 -b 4 -r 34", 34, (k) => 4 * (1 - k / 12)],
  [
    "-a 2 -d 8 -b 6 -r 502",
    502,
    (k) => (k === 0 ? 6 : k <= 40 ? 6 ** Math.sin((Math.PI * k) / 4) : 0),
  ],
  ["-a 3 -d 2 -b 300 -r -7", -7, (k) => (k < 2 ? 300 : 0)],
])("UTS %s follows the definition", async (flags, seed, branching) => {
  const output = await output_of(run(`-t 2 examples/uts.ts ${flags}`));
  expect(output).toContain(geometric(seed, branching));
});

test("the heat stencil works on blocks of one row", async () => {
  const job = run("-n 3 -t 2 examples/heat.ts --size 3 --steps 5 --out", {
    args: [`${scratch}/thin`],
  });
  expect(await output_of(job)).toMatch(/^3 x 2 blocks.*equal to the serial/);
});

test.each([
  ["uts.ts -t 2", /-t must be 0/],
  ["uts.ts -b many", /-b is "many"/],
  ["uts.ts -x 1", /cannot use "-x".*-q 0.234375/],
  ["cholesky.ts --tile 0", /--tile is 0/],
  ["heat.ts --size", /cannot use "--size"/],
])("%s is refused", async (words, message) => {
  const refusal = { code: 2, stderr: expect.stringMatching(message) };
  expect(await run(`examples/${words}`)).toMatchObject(refusal);
});

test("the benchmark reports, and needs two workers", async () => {
  const stdout = await output_of(
    lci("bench", "tasks", "--only", "empty", "--iters", 2500, "--json"),
  );
  expect(JSON.parse(stdout).empty_tasks).toBe(2500);
  expect(JSON.parse(stdout).per_second).toBeGreaterThan(0);
  expect(await lci("bench", "tasks", "-t", 1)).toMatchObject({ code: 2 });
});

test("the benchmark's graphs come out as the serial ones", async () => {
  const stdout = await output_of(
    lci("bench", "tasks", "-t", 3, "--only", "graphs", "--iters", 4, "--json"),
  );
  const rows = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(rows.map(({ graph }) => graph)).toEqual(["stencil", "fft", "all_to_all"]);
});

test("the server answers from its pool", async () => {
  const output = await output_of(
    execute([BUN, "examples/pool_server.ts", "--port", 0, "--requests", 2]),
  );
  expect(output).toMatch(/below 1000: 168\n.*below 10000: 1229\n$/);
});

test("the search ends at its first find, or at its time-out", async () => {
  const [, text] = /found "(.*)"/.exec(await output_of(run("-n 2 examples/search.ts --bits 12")));
  expect(createHash("sha256").update(text).digest("hex")).toMatch(/^000/);
  expect(await output_of(run("-t 2 examples/search.ts --bits 48 --timeout 50"))).toMatch(
    /^nothing/,
  );
});

test("the parameter server finds the weights", async () => {
  expect(await output_of(run("-n 2 examples/parameter_server.ts"))).toBe(
    "weights 2.000 -3.000 0.500\n",
  );
});

const blocks_of = (page) =>
  [...readFileSync(page, "utf8").matchAll(/```ts\n(.*?)```/gs)].map(([, code]) => code);

test("the manual's programs print what they say", async () => {
  for (const program of blocks_of("docs/tasks.md").filter((code) => code.startsWith("// "))) {
    const file = `${scratch}/${/\w+\.ts/.exec(program)}`;
    writeFileSync(
      file,
      program.replace(/"bun-lci(\/tasks)?"/g, `"${process.cwd()}/src$1/index.ts"`),
    );
    const lines = [...program.matchAll(/\/\/ prints (.*\n)/g)].map(([, line]) => line);
    if (lines.length > 0)
      expect(await output_of(run("-n 2", { args: [file] }))).toBe(lines.join(""));
  }
  expect(readFileSync(`${scratch}/fib.ts`, "utf8")).toContain("// prints");
});

test("the excerpts of the runtime are its code", () => {
  const excerpts = blocks_of("docs/task_runtime.md");
  const flat = (code) => code.replace(/\s+/g, " ").trim();
  const source = flat(readFileSync("src/tasks/messenger.ts", "utf8"));
  expect(excerpts.length).toBeGreaterThan(0);
  for (const excerpt of excerpts) expect(source).toContain(flat(excerpt));
});
