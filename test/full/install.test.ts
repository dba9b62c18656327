// The package as a new user gets it: in an empty folder, with one runtime and no install scripts.
import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { file_name } from "../../ffi/compile.ts";
import { CROSS_COMPILERS } from "../../scripts/portable_shim.ts";
import { find_runtime } from "../../src/cli/runtimes.ts";
import { idiom } from "../../src/index.ts";
import { lacks_by } from "../support/backends.ts";
import { BUNDLERS, bundle, expect_bundle_ran } from "../support/bundles.ts";
import { hovers } from "../support/editor.ts";
import { HOSTS_SCRIPT, isolated, lacks_hosts } from "../support/hosts.ts";
import { execute, lacks, ROOT } from "../support/job.ts";
import { copy_project, path_with, scratch_folders } from "../support/scratch.ts";

const new_folder = scratch_folders();
const { exports } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
const ENTRIES = Object.keys(exports)
  .filter((path) => exports[path].bun && existsSync(join(ROOT, exports[path].bun)))
  .map((path) => `bun-lci${path.slice(1)}`);
const APP = `${ENTRIES.map((entry, at) => `import * as entry_${at} from "${entry}";`).join("\n")}
import * as lci from "bun-lci";
declare const process: { versions: { bun?: string } };

lci.g_runtime_init();
const peer: number = 1 - lci.get_rank_me();
{
  using _queue = lci.alloc_cq();
  const [heard] = await Promise.all([lci.recv_value(peer), lci.send_value(peer, "hello")]);
  const entries = [${ENTRIES.map((_, at) => `entry_${at}`)}].length;
  console.log(heard, process.versions.bun ? "bun" : "node", lci.get_route(peer), entries);
}
lci.g_runtime_fina();
`;
const LAYER_EXAMPLES = [
  ["cholesky.ts", ["--size", 64, "--tile", 32], /residual \S+e-1\d/],
  ["graph/prefetch.ts", ["--offload"], "rank 1 has 100000 times step 2"],
  ["mailbox/many_senders.ts", [], "sums by sender: 500500"],
  ["send_file.ts", ["package.json"], "the hashes match"],
  ["gups.ts", [8], ", 0 wrong words"],
  ["path/hello.ts", [], "hello"],
];
const TOOLS = {
  bun: { install: ["bun", "add", "--ignore-scripts"], exec: ["bunx", "lci"] },
  node: {
    install: ["npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"],
    exec: ["npx", "--no", "--", "lci"],
  },
};
const RUNNERS = { vitest: "vitest@4", jest: "jest@30" };
const ON_SWITCH = ["bash", HOSTS_SCRIPT, "switch", 0];
const sources = {};

async function succeed(command, options) {
  const result = await execute(command, { limit_s: 500, ...options });
  expect(result.code, result.stdout + result.stderr).toBe(0);
  return result.stdout;
}

function changes_in(folder) {
  const names = readdirSync(folder, { recursive: true }).sort();
  return names.map((name) => [name, statSync(join(folder, name)).mtimeMs]);
}

/** Without what npm and Bun tell the scripts that they run, as these tests may be one. */
const PLAIN = Object.fromEntries(
  Object.keys(process.env)
    .filter((name) => /^(npm_(?!config_(registry|cache|.*proxy))|NODE$|INIT_CWD$)/.test(name))
    .map((name) => [name, undefined]),
);

const WITH_NODE = { ...PLAIN, PATH: path_with(new_folder(), "node", true) };

beforeAll(async () => {
  // As in a fresh clone, nothing is installed yet.
  const packed = copy_project(new_folder(), false);
  await succeed(["npm", "pack", "--ignore-scripts=false"], { cwd: packed, env: WITH_NODE });
  const tarball = readdirSync(packed).find((name) => name.endsWith(".tgz"));
  sources.tarball = join(packed, tarball);

  const cwd = copy_project(new_folder(), false);
  const author = ["-c", "user.name=test", "-c", "user.email=test@localhost"];
  for (const words of [["init"], ["add", "."], [...author, "commit", "-m", "Test"]])
    await succeed(["git", ...words], { cwd });
  sources.git = `git+file://${cwd}`;
});

test("publint has nothing to say of the tarball", async () => {
  const publint = join(ROOT, "node_modules/.bin/publint");
  await succeed([process.execPath, publint, "run", sources.tarball, "--strict"]);
});

test.for([
  ["x64", "X86-64"],
  ["arm64", "AArch64"],
])(
  "the tarball's base shim for %s asks no more than glibc 2.28 has",
  async ([name, machine], { skip }) => {
    skip(lacks_by(CROSS_COMPILERS[name], "--version"));
    const cwd = new_folder();
    const shim = `package/prebuilt/${file_name("base", name)}`;
    await succeed(["tar", "-xf", sources.tarball, shim], { cwd });
    const elf = await succeed(["readelf", "--file-header", "--dynamic", "--version-info", shim], {
      cwd,
    });
    expect(elf).toContain(machine);
    for (const library of ["libdl.so.2", "libpthread.so.0"]) expect(elf).toContain(`[${library}]`);
    const minors = [...elf.matchAll(/GLIBC_2\.(\d+)/g)].map(([, minor]) => Number(minor));
    expect(Math.max(...minors)).toSatisfy((newest) => newest >= 17 && newest <= 28);
  },
);

test("git holds no binary", async () => {
  const cwd = sources.git.slice("git+file://".length);
  expect(await succeed(["git", "ls-files"], { cwd })).not.toMatch(/\.(so|o|a|node|tgz)$/m);
});

describe.each([
  ["bun", "tarball"],
  ["bun", "git"],
  ["node", "tarball"],
  ["node", "git"],
])("with %s alone, from the %s source", (runtime, source) => {
  const is_prebuilt = source === "tarball";
  const [cwd, cache] = [new_folder(), new_folder()];
  const installed = join(cwd, "node_modules/bun-lci");
  const env = { ...PLAIN, PATH: path_with(new_folder(), runtime, !is_prebuilt) };
  const lci = (...words) =>
    succeed([...TOOLS[runtime].exec, ...words], { cwd, env: { ...env, XDG_CACHE_HOME: cache } });
  const greetings = (route, count) => `hello ${runtime} ${route} ${ENTRIES.length}\n`.repeat(count);
  const built = () => readdirSync(cache, { recursive: true }).filter((name) => /\.so/.test(name));

  beforeAll(async () => {
    writeFileSync(join(cwd, "package.json"), '{ "type": "module" }');
    writeFileSync(join(cwd, "app.ts"), APP);
    await succeed([...TOOLS[runtime].install, sources[source]], { cwd, env });
    cpSync(join(installed, "examples"), join(cwd, "examples"), { recursive: true });
    // Bun must never load it, and now cannot.
    if (runtime === "bun") rmSync(join(cwd, "node_modules/ffi-rs"), { recursive: true });
  });

  test("a program and a benchmark run, and nothing is written into the package", async () => {
    const before = changes_in(installed);
    expect(await lci("run", "-n", 2, "app.ts")).toBe(greetings("shm", 2));
    expect(await lci("bench", "pingpong", "--iters", 100)).toMatch(/median_us.*\n +shm +8 /);
    expect(built()).toHaveLength(is_prebuilt ? 0 : 1);
    expect(changes_in(installed)).toEqual(before);
  });

  if (!is_prebuilt) return;

  test.skipIf(lacks("ucx"))("threads and a network backend need no compiler either", async () => {
    const output = await lci("run", "-n", 2, "-t", 2, "--backend", "ucx:tcp", "app.ts");
    expect(output).toBe(greetings("ucx:tcp", 4));
  });

  if (runtime === "bun") return;

  test("plain Node needs no loader, and shares the core between the entries", async () => {
    const script = `import * as lci from "bun-lci";
      ${ENTRIES.map((entry) => `import "${entry}";`).join("")}
      lci.g_runtime_init(); console.log(lci.get_route(0)); lci.g_runtime_fina();`;
    writeFileSync(join(cwd, "plain.js"), script);
    expect(await succeed(["node", "plain.js"], { cwd, env })).toBe("shm\n");
  });

  test("the declarations are whole, and leave out what is internal", async () => {
    const misuse =
      "// @ts-expect-error\nlci.alloc_cq()._freed;\n// @ts-expect-error\nlci.post_send_x(0, new Uint8Array()).tag('7');";
    writeFileSync(join(cwd, "typed.ts"), APP + misuse);
    // The program asks for no types of its own, and the libraries' declarations are checked too.
    const compilerOptions = {
      strict: true,
      noEmit: true,
      module: "nodenext",
      target: "es2022",
      allowImportingTsExtensions: true,
      types: [],
    };
    const files = ["typed.ts", ...LAYER_EXAMPLES.map(([example]) => `examples/${example}`)];
    writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify({ compilerOptions, files }));
    await succeed(["node", join(ROOT, "node_modules/typescript/bin/tsc")], { cwd, env });
  });

  test.each(LAYER_EXAMPLES)("the build runs %s", async (example, args, outcome) => {
    expect(await lci("run", "-n", 2, "--timeout", 100, `examples/${example}`, ...args)).toMatch(
      outcome,
    );
  });

  test("the build starts a progress thread", async () => {
    const words = "bench pingpong --progress-thread --wait block --iters 10";
    expect(await lci(...words.split(" "))).toMatch(/\n +shm +8 /);
  });

  test("a prebuilt shim that does not load here is built anew", async () => {
    for (const name of readdirSync(join(installed, "prebuilt")))
      writeFileSync(join(installed, "prebuilt", name), "made for another machine");
    env.PATH = path_with(new_folder(), runtime, true);
    const backend = lacks("ucx") ? "shm" : "ucx:tcp";
    expect(await lci("run", "-n", 2, "--backend", backend, "app.ts")).toBe(greetings(backend, 2));
    expect(built()).toHaveLength(lacks("ucx") ? 1 : 2);
  });
});

test("packing leaves the clone as it was", () => {
  const packed = join(sources.tarball, "..");
  const manifest_of = (folder) => readFileSync(join(folder, "package.json"), "utf8");
  expect([manifest_of(packed), existsSync(join(packed, "dist"))]).toEqual([
    manifest_of(ROOT),
    false,
  ]);
});

test("the types resolve in every mode that can import a module", async () => {
  const attw = join(ROOT, "node_modules/.bin/attw");
  const node = find_runtime("node");
  await succeed([node, attw, sources.tarball, "--ignore-rules", "cjs-resolves-to-esm"]);
});

async function project_with(install, ...packages) {
  const cwd = new_folder();
  writeFileSync(join(cwd, "package.json"), '{ "type": "module" }');
  await succeed([...install, ...packages], { cwd, env: WITH_NODE });
  return cwd;
}

describe("in an editor, from the tarball", () => {
  let cwd = "";
  beforeAll(async () => {
    cwd = await project_with(TOOLS.node.install, sources.tarball);
  });

  test("each setter shows its comment and a short type", async () => {
    const lines = [];
    for (const [at, entry] of ENTRIES.entries()) {
      const module = await import(join(ROOT, exports[`.${entry.slice("bun-lci".length)}`].bun));
      lines.push(`import * as entry_${at} from "${entry}";`);
      for (const twin of Object.keys(module).filter((name) => name.endsWith("_x"))) {
        const { args = {} } = idiom.inspect_builder(module[twin]()) ?? {};
        for (const setter of Object.keys(args)) lines.push(`entry_${at}.${twin}().${setter}();`);
      }
    }
    const shown = hovers(cwd, lines.join("\n"));
    expect(shown.length).toBeGreaterThan(900);
    expect(
      shown.filter(({ type, doc }) => doc === "" || type.length > 250 || /Param<|^any$/.test(type)),
    ).toEqual([]);
    expect(shown.find(({ setter }) => setter === "post_send_x.tag").type).toBe(
      "(method) PostSendBuilder.tag(value: entry_0.Tag | undefined): entry_0.PostSendBuilder",
    );
  });

  test("a builder can be exported, and given to a function of any Builder", async () => {
    const source = `import * as lci from "bun-lci";
      export const kept = lci.post_send_x(0, new Uint8Array()).tag(1);
      export const sum = lci.allreduce_x(new Float64Array(), new Float64Array());
      const copy = <P extends lci.idiom.Params, R, Q>(it: lci.Builder<P, R, Q>) => it.clone();
      export const status: lci.Status = copy(kept).tag(2)();`;
    writeFileSync(join(cwd, "kept.ts"), source);
    const flags = "--strict --declaration --module nodenext --target es2022 kept.ts".split(" ");
    await succeed([join(ROOT, "node_modules/.bin/tsc"), ...flags], { cwd, env: WITH_NODE });
  });
});

describe("bundles of the tarball, on a host without a compiler, node_modules or Bun", () => {
  const commands = {};
  const PATH = path_with(new_folder(), "node", false);
  const bare = () => ({ PATH, CC: "no-such-cc", XDG_CACHE_HOME: new_folder(), LCI_THREADS: "2" });
  beforeAll(async () => {
    const project = await project_with(TOOLS.node.install, sources.tarball);
    for (const name of Object.keys(BUNDLERS))
      commands[name] = await bundle(name, project, new_folder());
    rmSync(project, { recursive: true });
    for (const name of ["node", "npm", "npx"]) rmSync(join(PATH, name));
  });

  const MPIEXEC = [...ON_SWITCH, "mpiexec.mpich", "-iface", "lo"];
  const MPIRUN =
    "mpirun.openmpi --allow-run-as-root --oversubscribe --bind-to none --mca oob_tcp_if_include lo";
  for (const [bundler, launcher, program] of [
    ["bun build --compile", [...ON_SWITCH, ...MPIRUN.split(" ")], "mpirun.openmpi"],
    ["bun build --compile", ["bash", "test/support/slurm.sh", "srun", "--mpi=pmix"], "srun"],
    ...Object.keys(BUNDLERS).map((name) => [name, MPIEXEC, "mpiexec.mpich"]),
  ]) {
    test.skipIf(lacks_hosts() || lacks_by("which", program))(
      `${bundler}, under ${program}`,
      async () => {
        const variables = Object.entries(bare()).map((entry) => entry.join("="));
        const rank = [
          "env",
          "--chdir=/",
          ...variables,
          "LCI_LOG_LEVEL=error",
          ...commands[bundler],
        ];
        expect_bundle_ran(await isolated([...launcher, "-n", 2, ...rank], {}), 2, 2);
      },
    );
  }
});

describe("test runners on Node, with a git install", () => {
  const body = `import * as lci from "bun-lci";
    test("a progress thread and a message", async () => {
      lci.g_runtime_init_x().shared(true)();
      lci.start_progress_thread(lci.get_default_device()).stop();
      await lci.send_value(0, { seven: 7 });
      expect((await lci.recv_value(0)).seven).toBe(7);
      lci.g_runtime_fina();
    }, 100_000);`;
  const WITH_SCRIPTS = TOOLS.node.install.filter((word) => word !== "--ignore-scripts");

  test.each([
    ["vitest", TOOLS.node.install, ["node_modules/vitest/vitest.mjs", "run", "--globals"]],
    [
      "jest",
      WITH_SCRIPTS,
      [
        "--experimental-vm-modules",
        "node_modules/jest/bin/jest.js",
        '--fakeTimers={"enableGlobally":true}',
      ],
    ],
  ])("%s runs a test", async (runner, install, words) => {
    const cwd = await project_with(TOOLS.node.install, RUNNERS[runner]);
    await succeed([...install, sources.git], { cwd, env: WITH_NODE });
    writeFileSync(join(cwd, "app.test.js"), body);
    await succeed(["node", ...words], { cwd, env: WITH_NODE });
  });
});
