import { createHash, randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { lci } from "./support/job.ts";
import { scratch_folders } from "./support/scratch.ts";

const new_folder = scratch_folders();

test.each([0, 3_000_000])("the example sends a file of %i bytes", async (size) => {
  const folder = new_folder();
  const [file, copy, bytes] = [join(folder, "a file"), join(folder, "copy"), randomBytes(size)];
  writeFileSync(file, bytes);
  expect(await lci("run", "-n", 2, "examples/send_file.ts", file, copy)).toEqual({
    code: 0,
    stdout: `the hashes match: ${createHash("sha256").update(bytes).digest("hex")}\n`,
    stderr: "",
  });
  expect(readFileSync(copy).equals(bytes)).toBe(true);
});

test("the code in docs/stream.md runs", async () => {
  const [, code] = /```ts\n(.*?)```/s.exec(readFileSync("docs/stream.md", "utf8"));
  const script = join(new_folder(), "echo.ts");
  const resolved = (_, name) => JSON.stringify(join(process.cwd(), "src", name, "index.ts"));
  writeFileSync(script, code.replaceAll(/"bun-lci(.*?)"/g, resolved));
  expect(await lci("run", "-n", 2, script)).toEqual({ code: 0, stdout: "1,2,3\n", stderr: "" });
});
