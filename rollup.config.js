// Builds dist/ for Node. Every module stays a file of its own: commands, benchmarks and the scripts
// of Workers are found by name, and all entries must share one copy of the core.
import { readdirSync, rmSync } from "node:fs";
import { relative } from "node:path";
import { transform } from "esbuild";
import ts from "typescript";

const modules = ["src", "ffi"].flatMap((folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(".ts") && !name.endsWith(".d.ts"))
    .map((name) => `${folder}/${name}`),
);

/** Users need no compiler option for `using`, for Node's types, nor for imports that end in `.ts`. */
function portable(declarations) {
  const text = declarations.replace(/((?:from |import ?\(?)"\.[^"]*)\.ts"/g, '$1.js"');
  const needs = ['lib="esnext.disposable"', 'types="node"'];
  return needs.map((need) => `/// <reference ${need} preserve="true" />\n`).join("") + text;
}

/** `stripInternal` would also drop whole types, which other declarations may still name. */
function without_internal_members(context) {
  const is_internal = (node) =>
    (ts.isClassElement(node) || ts.isTypeElement(node)) &&
    ts.getJSDocTags(ts.getOriginalNode(node)).some(({ tagName }) => tagName.text === "internal");
  const visit = (node) => (is_internal(node) ? undefined : ts.visitEachChild(node, visit, context));
  return visit;
}

const typescript = {
  name: "typescript",
  buildStart: () => rmSync("dist", { recursive: true, force: true }),
  transform: (source) =>
    transform(source, { loader: "ts", target: "node20" }).then(({ code }) => code),
  generateBundle() {
    const { config } = ts.readConfigFile("tsconfig.json", ts.sys.readFile);
    const program = ts.createProgram(modules, {
      ...ts.parseJsonConfigFileContent(config, ts.sys, ".").options,
      noEmit: false,
      emitDeclarationOnly: true,
    });
    const write = (path, text) =>
      this.emitFile({ type: "asset", fileName: relative(".", path), source: portable(text) });
    const { diagnostics } = program.emit(undefined, write, undefined, true, {
      afterDeclarations: [without_internal_members],
    });
    if (diagnostics.length > 0)
      this.error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost({})));
  },
};

export default {
  input: modules,
  external: (id) => /^[^./]/.test(id) && !modules.includes(id),
  treeshake: false,
  plugins: [typescript],
  // A module that holds only types is empty, and the engine's modules call each other.
  onwarn: (warning, warn) =>
    ["EMPTY_BUNDLE", "CIRCULAR_DEPENDENCY"].includes(warning.code) || warn(warning),
  output: { dir: "dist", format: "es", preserveModules: true, preserveModulesRoot: "." },
};
