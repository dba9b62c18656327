// The library among a JavaScript programmer's tools and habits.
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { find_runtime } from "../src/cli/runtimes.ts";
import { execute, output_of, ROOT, run } from "./support/job.ts";
import { scratch_folders } from "./support/scratch.ts";
import { LIBRARY, printed, script_of } from "./support/unix.ts";

const BUN = process.execPath;
const new_folder = scratch_folders();

/** A project that has a copy of the package under each name. */
function project_with(...names) {
  const project = new_folder();
  for (const name of names) {
    const installed = join(project, "node_modules", name);
    mkdirSync(installed, { recursive: true });
    for (const part of ["package.json", "src", "ffi", "c", "node"])
      cpSync(join(ROOT, part), join(installed, part), { recursive: true });
    symlinkSync(join(ROOT, "node_modules"), join(installed, "node_modules"));
  }
  return project;
}

test("bun --hot reloads a program that waits, that threw, or that stayed initialised", async () => {
  const app = join(project_with("bun-lci"), "app.ts");
  const save = (version, ending) =>
    writeFileSync(
      app,
      `import * as lci from "bun-lci"; lci.g_runtime_init(); lci.alloc_runtime();
      await lci.send_value(0, ${version}); console.log("version", \`\${await lci.recv_value(0)}\`); ${ending}`,
    );
  const endings = ["lci.recv_value(0).then(console.log);", 'throw new Error("oops");', "", ""];
  save(0, endings[0]);
  const job = execute([BUN, "--hot", "--no-clear-screen", app]);
  onTestFinished(() => job.child.kill("SIGKILL"));
  for (const [version, ending] of endings.entries()) {
    if (version > 0) save(version, ending);
    await printed(job, `version ${version}`);
    if (version === 1) await vi.waitFor(() => expect(job.output.stderr).toContain("oops"), 60_000);
  }
});

test("a second copy is named as the cause, and works once the first has finalised", async () => {
  const app = join(project_with("one", "two"), "app.ts");
  writeFileSync(
    app,
    `import * as one from "one"; import * as two from "two";
    one.g_runtime_init();
    for (const call of [two.g_runtime_init, two.barrier])
      try { call(); } catch ({ message }) { console.log(message); }
    one.g_runtime_fina();
    two.g_runtime_init(); console.log(two.get_rank_n()); two.g_runtime_fina();`,
  );
  const named = expect.stringMatching(/second copy of bun-lci .*modules\/two.*modules\/one/);
  expect((await output_of(run("-n 1", { args: [app] }))).split("\n")).toEqual([
    named,
    named,
    "1",
    "",
  ]);
});

test("a script without a launcher that names rank 1 is told of lci run", async () => {
  const script = script_of(
    "app.mjs",
    `import * as lci from ${LIBRARY}; import * as stream from ${LIBRARY.replace("index", "stream/index")};
    lci.g_runtime_init();
    const bytes = new Uint8Array(1);
    for (const call of [() => lci.post_send(1, bytes), () => lci.recv_value(1), () => lci.broadcast(bytes, 1), () => stream.connect(1)])
      try { await call(); } catch ({ message }) { console.log(message.includes("lci run -n 2")); }
    lci.g_runtime_fina();`,
  );
  expect(await output_of(execute([BUN, script]))).toBe("true\n".repeat(4));
  expect(await output_of(run("-n 1", { args: [script] }))).toBe("false\n".repeat(4));
});

test("an object of options points to the builder", async () => {
  const script = script_of(
    "app.mjs",
    `import * as lci from ${LIBRARY};
    lci.g_runtime_init({ backend: "shm" });
    for (const _ of [1, 2]) lci.barrier({ time_limit: 1 });
    [lci.alloc_cq()].forEach(lci.free_comp);
    try { lci.post_send(0, new Uint8Array(1), { tag: 7 }); } catch ({ message }) { console.log(message); }
    lci.g_runtime_fina();`,
  );
  const { stdout, stderr } = await execute([BUN, script]);
  expect(stdout).toContain("post_send_x(...).tag(...)()");
  expect(stderr.trim().split("\n")).toEqual([
    expect.stringContaining("g_runtime_init_x(...).backend(...)()"),
    expect.stringMatching(/barrier ignores an object of options.*barrier_x/),
  ]);
});

test("without code generation, the import fails at once", async () => {
  const node = [
    find_runtime("node"),
    "--import",
    "bun-lci/register",
    "--disallow-code-generation-from-strings",
  ];
  const stderr = expect.stringContaining("EvalError");
  expect(await execute([...node, "examples/hello.ts"])).toMatchObject({
    code: 1,
    stdout: "",
    stderr,
  });
});
