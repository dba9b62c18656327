import { createHash } from "node:crypto";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, test } from "vitest";
import { lacks_hosts, on_hosts } from "./support/hosts.ts";
import { lci } from "./support/job.ts";
import { run } from "./support/spawn.ts";

const scratch = mkdtempSync(join(tmpdir(), "lci-examples-"));
afterAll(() => rmSync(scratch, { recursive: true }));

const PLACES = {
  "on shared memory": (words) => run(`-n 2 -t 2 ${words}`),
  "across hosts": (words) => on_hosts({ hosts: 2, ranks_per_host: 2 }, ...words.split(" ")),
};

async function output_of(job) {
  const result = await job;
  expect(result).toMatchObject({ code: 0, stderr: "" });
  return result.stdout;
}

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

for (const [place, start] of Object.entries(PLACES)) {
  describe.skipIf(place === "across hosts" && lacks_hosts())(place, () => {
    test.each([
      ["-t 1 -a 3 -d 10 -b 4 -r 19", 4130071, 10, 3305118],
      ["-t 0 -b 2000 -q 0.124875 -m 8 -r 42", 4112897, 1572, 3599034],
    ])("UTS %s has the published size", async (flags, nodes, depth, leaves) => {
      const output = await output_of(start(`examples/uts.ts ${flags}`));
      expect(output).toContain(`nodes ${nodes}, depth ${depth}, leaves ${leaves},`);
      const shares = [...output.matchAll(/: (\d+) nodes/g)].map(([, share]) => Number(share));
      expect(shares.filter((share) => share > 0)).toHaveLength(4);
      expect(shares.reduce((a, b) => a + b)).toBe(nodes);
    });

    test("Cholesky's residual is small, with large, small and ragged tiles", async () => {
      const output = await output_of(start("examples/cholesky.ts --size 333 --tile 72"));
      expect(Number(/residual (\S+),/.exec(output)[1])).toBeLessThan(1e-14);
    });

    test("the heat stencil draws what one worker draws", async () => {
      const words = (name) => `examples/heat.ts --size 61 --steps 90 --out ${scratch}/${name}`;
      expect(await output_of(start(words("many")))).toMatch(/^2 x 2 blocks.*equal to the serial/);
      await output_of(run(words("one")));
      const picture = readFileSync(`${scratch}/many`);
      expect(picture.equals(readFileSync(`${scratch}/one`))).toBe(true);
      expect([picture.toString("latin1", 0, 2), picture.length]).toEqual(["BM", 54 + 184 * 61]);
      expect(new Set(picture).size).toBeGreaterThan(200);
    });
  });
}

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
  const words = `-n 3 -t 2 examples/heat.ts --size 3 --steps 5 --out ${scratch}/thin`;
  expect(await output_of(run(words))).toMatch(/^3 x 2 blocks.*equal to the serial/);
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

test("the benchmark reports, and needs two workers", () => {
  const { stdout } = lci("bench", "tasks", "--only", "empty", "--iters", 2500, "--json");
  expect(JSON.parse(stdout).empty_tasks).toBe(2500);
  expect(JSON.parse(stdout).per_second).toBeGreaterThan(0);
  expect(lci("bench", "tasks", "-t", 1)).toMatchObject({ code: 2 });
});

test("the manual's program runs, and its excerpts are the runtime's code", async () => {
  const blocks = readFileSync("docs/tasks.md", "utf8").matchAll(/```ts\n(.*?)```/gs);
  const [program, ...excerpts] = [...blocks].map(([, code]) => code);
  const located = program.replace(/"bun-lci(\/tasks)?"/g, `"${process.cwd()}/src$1/index.ts"`);
  writeFileSync(`${scratch}/manual.ts`, located);
  const output = await output_of(run(`-n 2 ${scratch}/manual.ts`));
  expect(output).toBe(
    [...program.matchAll(/\/\/ prints (.*\n)/g)].map(([, line]) => line).join(""),
  );
  const flat = (code) => code.replace(/\s+/g, " ").trim();
  const source = flat(readFileSync("src/tasks/mail.ts", "utf8"));
  expect(excerpts.length).toBeGreaterThan(0);
  for (const excerpt of excerpts) expect(source).toContain(flat(excerpt));
});
