// Node's module hooks. Plain JavaScript, since nothing has been compiled when they start.
import { createHash, randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";

const ROOT = new URL("../", import.meta.url).href;
const has = (path) => existsSync(new URL(path, ROOT));
const IS_CHECKOUT = has("rollup.config.js");
/** A git install may have no build, and that of a checkout may be stale. */
const IS_BUILT = has("dist") && !IS_CHECKOUT;
const CACHE = new URL("build/cache/node/", ROOT);
const require = createRequire(import.meta.url);
const TYPESCRIPT = /\.m?ts$/;
/** The modules that nobody imported. */
const entries = new Set();

/** The package's modules hold state, so all who ask for one must get the same form of it. */
function built_form(url) {
  const source = url.startsWith(ROOT) && /^((?:src|ffi)\/.*)\.ts$/.exec(url.slice(ROOT.length));
  return IS_BUILT && source ? `${ROOT}dist/${source[1]}.js` : url;
}

/** What TypeScript takes a relative import to mean, where there is no such file. */
function spellings(specifier) {
  if (/\.m?js$/.test(specifier)) return [specifier.replace(/js$/, "ts")];
  return [".ts", ".js", "/index.ts", "/index.js"].map((ending) => specifier + ending);
}

/** The specifier as Node must have it. */
function respelt(specifier, parentURL = "") {
  if (!TYPESCRIPT.test(parentURL) || !/^\.\.?(\/|$)/.test(specifier)) return specifier;
  const is_file = (spelling) => {
    const url = new URL(spelling, parentURL);
    return existsSync(url) && statSync(url).isFile();
  };
  return [specifier, ...spellings(specifier)].find(is_file) ?? specifier;
}

function prefer_build(found) {
  const url = built_form(found.url);
  return url === found.url ? found : { url, format: "module" };
}

/** Serves both kinds of hooks: `next` gives a promise to those of `module.register`. */
const after = (result, use) => (result.then ? result.then(use) : use(result));

export function resolve(specifier, context, next) {
  return after(next(respelt(specifier, context.parentURL), context), (found) => {
    if (context.parentURL === undefined) entries.add(found.url);
    return prefer_build(found);
  });
}

/** Node has `import.meta.main` only from 22.18 on. */
function as_main(loaded) {
  const source = loaded.format === "module" ? Buffer.from(loaded.source).toString() : "";
  if (!source.includes("import.meta.main")) return loaded;
  return {
    ...loaded,
    source: source.replace(/^\uFEFF?(#!.*\r?\n)?/, "$1import.meta.main ??= true;"),
  };
}

/** A checkout keeps its own sources compiled, since every thread loads hundreds of them. */
function cache_file(url, source) {
  if (!IS_CHECKOUT || !url.startsWith(ROOT)) return undefined;
  const key = [url, process.version, require("esbuild/package.json").version, source].join("\0");
  return new URL(createHash("sha256").update(key).digest("hex"), CACHE);
}

function keep(file, code) {
  const partial = new URL(randomUUID(), CACHE);
  try {
    mkdirSync(CACHE, { recursive: true });
    writeFileSync(partial, code);
    renameSync(partial, file);
  } catch {
    // A checkout that cannot be written to is compiled at every start.
  }
}

/** Stripping the types is not enough: Node 20 lacks `using`. */
function load_by(transform, url, context, next) {
  if (!url.startsWith("file:") || !TYPESCRIPT.test(fileURLToPath(url))) return next(url, context);
  const source = readFileSync(fileURLToPath(url), "utf8");
  const cached = cache_file(url, source);
  const as_module = (code) => ({ format: "module", source: code, shortCircuit: true });
  if (cached && existsSync(cached)) return as_module(readFileSync(cached, "utf8"));
  const result = require("esbuild")[transform](source, {
    loader: "ts",
    format: "esm",
    target: `node${process.versions.node}`,
    sourcefile: url,
    sourcemap: "inline",
  });
  return after(result, ({ code }) => {
    if (cached) keep(cached, code);
    return as_module(code);
  });
}

function load_module(transform, url, context, next) {
  const loaded = load_by(transform, url, context, next);
  return entries.has(url) ? after(loaded, as_main) : loaded;
}

export const load = (url, context, next) => load_module("transform", url, context, next);
export const load_at_once = (url, context, next) =>
  load_module("transformSync", url, context, next);
