// Builds dist/ for Node. Every module stays a file of its own: commands, benchmarks and the scripts
// of Workers are found by name, and all entries must share one copy of the core.
import { readdirSync, rmSync } from "node:fs";
import { extname } from "node:path";
import { transform } from "esbuild";
import { declarations_of } from "./scripts/declarations.js";

const modules = ["src", "ffi"].flatMap((folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(".ts") && !name.endsWith(".d.ts"))
    .map((name) => `${folder}/${name}`),
);
const inputs = [...modules, "ffi/bundled.js"];

const LOADERS = { ".ts": "ts", ".js": "js", ".json": "json", ".c": "text", ".h": "text" };

const typescript = {
  name: "typescript",
  buildStart: () => rmSync("dist", { recursive: true, force: true }),
  async transform(source, path) {
    const loader = LOADERS[extname(path)];
    const { code } = await transform(source, { loader, format: "esm", target: "node20" });
    // Rollup leaves `require` alone, which only bundlers follow.
    return code
      .replace(/(require\("\.[^"]*)\.ts"/g, '$1.js"')
      .replace('require("../prebuilt/', 'require("../../prebuilt/');
  },
  generateBundle() {
    for (const [fileName, source] of declarations_of(modules))
      this.emitFile({ type: "asset", fileName, source });
  },
};

export default {
  input: inputs,
  external: (id) => /^[^./]/.test(id) && !inputs.includes(id),
  treeshake: false,
  plugins: [typescript],
  // A module that holds only types is empty.
  onwarn: (warning, warn) => warning.code === "EMPTY_BUNDLE" || warn(warning),
  output: { dir: "dist", format: "es", preserveModules: true, preserveModulesRoot: "." },
};
