import {
  chmodSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { execute, lacks, lci_with } from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";

const new_folder = scratch_folders();
const HELLO = "examples/hello.ts";
const ALONE = [
  "--eval",
  'const lci = await import("./src/index.ts"); lci.g_runtime_init(); console.log(lci.get_route(0));',
];
// Unoptimised, they build in a third of the time.
const empty_cache = () => ({ XDG_CACHE_HOME: new_folder(), CFLAGS: "-O0 -g0" });
const shims_in = (folder) => readdirSync(folder).map((name) => name.replace(/-\w+-\w+\.so$/, ""));

test("eight processes build into an empty cache at once", async () => {
  const env = empty_cache();
  const start = () => execute([process.execPath, ...ALONE], { env });
  const results = await Promise.all(Array.from({ length: 8 }, start));
  expect(results).toEqual(Array(8).fill({ code: 0, stdout: "shm\n", stderr: "" }));
  expect(shims_in(join(env.XDG_CACHE_HOME, "bun-lci"))).toEqual(["base"]);
});

test("a cache that cannot be made gives way to a private temporary folder, and to no other", async () => {
  const env = { ...empty_cache(), XDG_CACHE_HOME: "/dev/null/cache", TMPDIR: new_folder() };
  const spare = join(env.TMPDIR, `bun-lci-${process.getuid()}`);
  expect((await lci_with(env, "run", "-n", 2, HELLO)).code).toBe(0);
  expect(shims_in(spare)).toEqual(["base"]);
  chmodSync(spare, 0o777);
  expect((await lci_with(env, "run", "-n", 2, HELLO)).stderr).toMatch(
    /^lci: .*set XDG_CACHE_HOME.*\n$/,
  );
});

test("a missing compiler gets one message", async () => {
  expect(
    await lci_with({ ...empty_cache(), CC: "no-such-cc" }, "run", "-n", 4, HELLO),
  ).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^lci: .*no C compiler "no-such-cc"; install gcc.*\n$/),
  });
});

test("a missing library gets one message, and fails `lci build` only if it is named", async () => {
  // These headers hide the real ones, and fail as missing ones do.
  const headers = new_folder();
  for (const header of ["ucp/api/ucp.h", "rdma/fabric.h", "pmix.h"]) {
    mkdirSync(join(headers, header, ".."), { recursive: true });
    writeFileSync(join(headers, header), "#include <absent.h>\n");
  }
  const env = { ...empty_cache(), CPATH: headers, PKG_CONFIG: "false" };
  const stderr = expect.stringMatching(
    /^lci: .*UCX is not installed.*libucx-dev.*PKG_CONFIG_PATH\n$/,
  );
  expect(await lci_with(env, "run", "-n", 4, "--backend", "ucx", HELLO)).toMatchObject({
    code: 1,
    stderr,
  });
  expect(await lci_with(env, "build", "ucx")).toMatchObject({ code: 1, stderr });
  const stdout = expect.stringMatching(/^base: built .*\nucx: skipped; .*\nofi: skipped; /);
  expect(await lci_with(env, "build")).toMatchObject({ code: 0, stdout });
});

test("another operating system gets one message", async () => {
  const pretend = join(new_folder(), "darwin.ts");
  writeFileSync(pretend, 'Object.defineProperty(process, "platform", { value: "darwin" });');
  for (const words of [["run", "-n", 2, HELLO], ["build"], ["info"]]) {
    expect(
      await execute([process.execPath, "--preload", pretend, "bin/lci.js", ...words]),
    ).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^lci: bun-lci runs on Linux.*darwin.*container.*\n$/),
    });
  }
});

test.skipIf(lacks("ofi"))(
  "`lci build` takes a site's own library, which jobs then load",
  async () => {
    const site = join(new_folder(), "our site");
    mkdirSync(site);
    const folder = (await execute(["pkg-config", "--variable=libdir", "libfabric"])).stdout.trim();
    writeFileSync(join(site, "libfabric.so.1"), readFileSync(join(folder, "libfabric.so.1")));
    symlinkSync("libfabric.so.1", join(site, "libfabric.so"));
    const fields = `Name: libfabric\nDescription: ours\nVersion: 9.8.7\nLibs: -L"${site}" -lfabric\n`;
    writeFileSync(join(site, "libfabric.pc"), fields);
    const env = empty_cache();
    expect((await lci_with({ ...env, PKG_CONFIG_PATH: site }, "build", "ofi")).stdout).toContain(
      "9.8.7",
    );
    const maps =
      'console.log(require("fs").readFileSync("/proc/self/maps", "utf8")); lci.g_runtime_fina();';
    const { stdout } = await execute([process.execPath, ALONE[0], ALONE[1] + maps], {
      env: { ...env, LCI_ATTR_BACKEND: "ofi:tcp" },
    });
    expect(stdout).toContain(join(site, "libfabric.so.1"));
  },
);
