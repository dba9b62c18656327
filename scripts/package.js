// npm's hooks: package.js prepare|prepack|postpack. Plain JavaScript, since a fresh clone has no
// dependencies yet.
//
// The repository's package.json exports the sources, which are all that a clone has. While a tarball
// is made, it also exports the build in dist/.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";

/** All output goes to standard error, since `npm pack` prints the tarball's name. */
function run(program, ...words) {
  const { status } = spawnSync(program, words, { stdio: ["ignore", 2, 2] });
  if (status !== 0) throw new Error(`${program} ${words.join(" ")} failed`);
}

function prebuild(...words) {
  run(process.execPath, "--import", "./node/register.js", "scripts/prebuild.ts", ...words);
}

function export_build(is_built) {
  const manifest = JSON.parse(readFileSync("package.json", "utf8"));
  const subpath_types = { register: ["./node/register.d.ts"] };
  for (const [entry, { bun }] of Object.entries(manifest.exports)) {
    if (bun === undefined) continue;
    const built = bun.replace("./", "./dist/").replace(/\.ts$/, "");
    if (entry !== ".") subpath_types[entry.slice(2)] = [`${built}.d.ts`];
    manifest.exports[entry] = is_built
      ? { types: `${built}.d.ts`, bun, default: `${built}.js` }
      : { bun, default: bun };
  }
  // For TypeScript's `node10` resolution, which does not read `exports`.
  manifest.main = is_built ? "./dist/src/index.js" : undefined;
  manifest.typesVersions = is_built ? { "*": subpath_types } : undefined;
  writeFileSync("package.json", `${JSON.stringify(manifest, null, 2)}\n`);
}

function build() {
  run(process.execPath, "node_modules/rollup/dist/bin/rollup", "--config", "--silent");
  export_build(true);
}

const HOOKS = {
  prepare() {
    if (process.env.LCI_PACKING || ["pack", "publish"].includes(process.env.npm_command)) return;
    prebuild("--from-cache");
    // npm sets this in the temporary clone of a git dependency, which it then packs without prepack.
    if (process.env._PACOTE_NO_PREPARE_) build();
  },
  prepack() {
    // The install below need not build shims that are about to be replaced.
    process.env.LCI_PACKING = "1";
    if (!existsSync("node_modules/rollup"))
      run("npm", "ci", "--include=dev", "--dry-run=false", "--no-audit", "--no-fund");
    prebuild();
    build();
  },
  postpack() {
    export_build(false);
    rmSync("dist", { recursive: true, force: true });
    for (const name of readdirSync("prebuilt"))
      if (name.endsWith(".so")) rmSync(`prebuilt/${name}`);
  },
};

HOOKS[process.argv[2]]();
