// Where the threads of `lci run -t` begin. They run the script as the main module, as thread 0 does.
import { readFileSync } from "node:fs";
import Module, { createRequire } from "node:module";
import { pathToFileURL } from "node:url";
import { fail_rank } from "./abort.ts";
import "./join.ts";
import { type ThreadData, thread_data } from "./threads.ts";

function loader_of(script: string): "ts" | "jsx" | "tsx" {
  if (/\.[cm]?ts$/.test(script)) return "ts";
  return /\.[cm]?jsx?$/.test(script) ? "jsx" : "tsx";
}

/** Bun runs no CommonJS that a plugin has loaded, and takes it for the main module as it is. */
function is_commonjs(script: string, source: string): boolean {
  if (/\.[cm][jt]s$/.test(script)) return /\.c.s$/.test(script);
  const transpiler = new Bun.Transpiler({ loader: loader_of(script) });
  const code = transpiler.transformSync(source.replace(/^\uFEFF?#!.*/, ""));
  const has_module_syntax = /^(import[ "]|export )/m.test(code);
  return !has_module_syntax && /(?<![.\w"'`:/])(module\b|exports[.[])/.test(code);
}

/**
 * Bun has `import.meta.main` false in every Worker, and only the module itself can change it. Gives
 * the specifier to import.
 */
function as_main(script: string): string {
  Object.assign(Bun, { main: script });
  const source = readFileSync(script, "utf8");
  const may_ask = /\bimport\.meta\b/.test(source) && /\bmain\b/.test(source);
  if (!may_ask || is_commonjs(script, source)) return pathToFileURL(script).href;
  const statement = 'Object.defineProperty(import.meta, "main", { value: true });';
  const contents = source.replace(/^\uFEFF?(#!.*\r?\n)?/, `$1${statement}`);
  Bun.plugin({
    name: "lci main module",
    setup: (build) => void build.module(script, () => ({ contents, loader: loader_of(script) })),
  });
  return script;
}

const { lci_script } = thread_data as ThreadData;
process.argv[1] = lci_script;
try {
  if (process.versions.bun) {
    await import(as_main(createRequire(import.meta.url).resolve(lci_script)));
  } else {
    Module.runMain(lci_script);
  }
} catch (error) {
  fail_rank(error);
}
