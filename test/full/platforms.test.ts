// The shared-memory suites on arm64, under qemu, and on musl. Each has its own build of Bun from npm,
// and its own base shim. The launcher is this machine's.
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { compile, file_name } from "../../ffi/compile.ts";
import { build_portable_shim, CROSS_COMPILERS } from "../../scripts/portable_shim.ts";
import { lacks_by } from "../support/backends.ts";
import {
  execute,
  expect_cases_of,
  expect_clean_end,
  output_of,
  ROOT,
  run,
} from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";

const new_folder = scratch_folders();
const { version } = JSON.parse(readFileSync(join(ROOT, "node_modules/bun/package.json"), "utf8"));

/** npm installs only the build for this machine. */
async function fetch_bun(build) {
  const cwd = join(ROOT, "build", `bun-${build}-${version}`);
  const program = join(cwd, "package/bin/bun");
  if (existsSync(program)) return program;
  mkdirSync(cwd, { recursive: true });
  const packed = await execute(["npm", "pack", `@oven/bun-${build}@${version}`], { cwd });
  expect(packed).toMatchObject({ code: 0 });
  await output_of(execute(["tar", "-xf", packed.stdout.trim()], { cwd }));
  return program;
}

async function build_libstdcxx_for_musl(bun, folder) {
  const symbols = await output_of(execute(["nm", "--dynamic", bun]));
  const wanted = symbols.match(/\b(_Z|__cxa_|__dynamic_cast|__once_proxy)\w*/g);
  const archives = [];
  for (const name of ["libstdc++.a", "libgcc_eh.a"])
    archives.push((await output_of(execute(["gcc", `-print-file-name=${name}`]))).trim());
  const link = ["musl-gcc", "-shared", "-fPIC", "-o", join(folder, "libstdc++.so.6")];
  const sources = ["test/support/musl_libstdcxx.c", ...archives];
  await output_of(execute([...link, ...wanted.map((symbol) => `-Wl,-u,${symbol}`), ...sources]));
}

/** `prepare` puts the base shim into a folder, and gives the command that starts Bun. */
const PLATFORMS = {
  arm64: {
    tools: [CROSS_COMPILERS.arm64, "qemu-aarch64-static"],
    // qemu is slow, and has no process_vm_readv, resizable buffers or second mappings for map_rmr.
    point_to_point: "protocols|every_primitive|atomics|order_across|truncation|promises|traps",
    collectives: "every type|any buffer|teams go",
    mapped: /aarch64-linux-gnu\/lib\/libc/,
    async prepare(shims) {
      expect(build_portable_shim("arm64", join(shims, file_name("base", "arm64")))).toBe(true);
      const bun = await fetch_bun("linux-aarch64");
      return ["qemu-aarch64-static", "-cpu", "cortex-a72", "-L", "/usr/aarch64-linux-gnu", bun];
    },
  },
  musl: {
    tools: ["musl-gcc"],
    mapped: /x86_64-linux-musl\/libc/,
    async prepare(shims) {
      const compiler = ["musl-gcc", "-Wall", "-Werror"];
      compile("base", join(shims, file_name("base")), { compiler });
      const bun = await fetch_bun("linux-x64-musl");
      await build_libstdcxx_for_musl(bun, shims);
      return ["env", `LD_LIBRARY_PATH=${shims}`, bun];
    },
  },
};

for (const [name, { tools, mapped, prepare, ...chosen }] of Object.entries(PLATFORMS)) {
  const lacks_tools = tools.some((tool) => lacks_by(tool, "--version"));
  describe.skipIf(process.arch !== "x64" || lacks_tools)(name, () => {
    const cache = new_folder();
    const bun = [];
    beforeAll(async () => {
      const shims = join(cache, "bun-lci");
      mkdirSync(shims);
      // With no compiler, a rank can only load the shim that is made here.
      bun.push("env", `XDG_CACHE_HOME=${cache}`, "CC=false", ...(await prepare(shims)));
    });
    const start = (shape, program, env = {}) =>
      run(`${shape} --`, {
        args: [...bun, ...`test/ranks/${program}`.split(" ")],
        env,
        timeout_s: 500,
      });
    const cases = (program, names = "") =>
      expect_cases_of((env) =>
        start("-n 2", `${program}.ts shm`, { LCI_TEST_CASES: names, ...env }),
      );

    test("the ranks have that C library", async () => {
      const script = 'console.log(require("node:fs").readFileSync("/proc/self/maps", "utf8"))';
      expect(await output_of(execute([...bun, "-e", script]))).toMatch(mapped);
    });

    test("point-to-point", () => cases("point_to_point", chosen.point_to_point));

    test("collectives", () => cases("collective_usage", chosen.collectives));

    test("a random program of threads agrees with its model", async () => {
      expect_clean_end(await start("-n 2 -t 2", "faults/random_program.ts 1 1 shm"), 4);
    });
  });
}
