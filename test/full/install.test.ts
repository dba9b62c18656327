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
const sources = {};

async function succeed(command, options) {
  const result = await execute(command, options);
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

beforeAll(async () => {
  const packed = copy_project(new_folder(), true);
  const PATH = `${path_with(new_folder(), "node", true)}:${join(ROOT, "node_modules/.bin")}`;
  await succeed(["npm", "pack", "--ignore-scripts=false"], {
    cwd: packed,
    env: { ...PLAIN, PATH },
  });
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
