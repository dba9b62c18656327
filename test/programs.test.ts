import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { lci, output_of, run } from "./support/job.ts";

test("the hello example", async () => {
  const lines = (await output_of(lci("run", "-n", 2, "examples/hello.ts"))).trim().split("\n");
  expect(lines.sort()).toEqual(["rank 0 heard from rank 1", "rank 1 heard from rank 0"]);
});

test("the active message example", async () => {
  expect(await lci("run", "-n", 3, "examples/active_messages.ts")).toEqual({
    code: 0,
    stdout: "3 greetings\n",
    stderr: "",
  });
});

test.each([
  ["README.md", "examples/hello.ts"],
  ["docs/learn/first_program.md", "examples/hello.ts"],
  ["docs/learn/messages.md", "examples/messages.ts"],
  ["docs/learn/active_messages.md", "examples/completion.ts"],
  ["docs/learn/remote_memory.md", "examples/remote_memory.ts"],
  ["docs/learn/tuning.md", "examples/tuning.ts"],
  ["docs/threads.md", "examples/threads.ts"],
  ["docs/async.md", "examples/promises.ts"],
])("the code in %s is that of %s", (page, example) => {
  const blocks = [...readFileSync(page, "utf8").matchAll(/```ts\n(.*?)```/gs)];
  expect(blocks.length).toBeGreaterThan(0);
  for (const [, code] of blocks) expect(readFileSync(example, "utf8")).toContain(code);
});

test.each([
  [
    "messages",
    "tag 2 carried 20\nthen 4 bytes with tag 1, from rank 0\nthe large one holds 0\nthe middle column is 2,5\nthe mask took tag 261\n",
  ],
  ["completion", "1 left after 9\n0 left after 16\ntraded 0 for 1\n"],
  ["remote_memory", "saw 1,2,3, got 1,2,3, and added to 40\n"],
  ["tuning", "tags 0 7 8 8 9\n"],
])("the example %s", async (name, output) => {
  expect(await output_of(run(`-n 2 examples/${name}.ts`))).toBe(output);
});

test("output passes through the launcher byte for byte", async () => {
  expect(await output_of(lci("run", "test/ranks/accents.ts"))).toBe("naïve µs ✓\n");
});

test("the example of threads", async () => {
  expect(await output_of(run("-n 2 -t 3 examples/threads.ts"))).toBe(
    "the squares add up to 332833500\n",
  );
});

test("the example of promises", async () => {
  expect(await output_of(run("-n 2 examples/promises.ts"))).toBe("mean 2\nLCI_TIMEOUT\n");
});

test("the ping-pong refuses a rank without a partner", async () => {
  expect(await lci("bench", "pingpong", "-n", 3)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("even"),
  });
});

test("the example of a network layer delivers every parcel", async () => {
  expect(await output_of(run("-n 2 -t 2 examples/parcels.ts"))).toBe("400 parcels arrived whole\n");
});
