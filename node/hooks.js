// Node's module hooks. Plain JavaScript, since nothing has been compiled when they start.
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";

const ROOT = new URL("../", import.meta.url).href;
const has = (path) => existsSync(new URL(path, ROOT));
/** A git install has no build, and that of a checkout may be stale. */
const IS_BUILT = has("dist") && !has("rollup.config.js");
const TYPESCRIPT = /\.m?ts$/;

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

export async function resolve(specifier, context, next) {
  const { parentURL = "", conditions } = context;
  if (!IS_BUILT && /^bun-lci($|\/)/.test(specifier))
    return next(specifier, { ...context, conditions: [...conditions, "bun"] });
  const is_loose = TYPESCRIPT.test(parentURL) && /^\.\.?(\/|$)/.test(specifier);
  const exists = (spelling) => existsSync(new URL(spelling, parentURL));
  try {
    const found = await next(specifier, context);
    const url = built_form(found.url);
    return url === found.url ? found : { url, format: "module" };
  } catch (error) {
    const meant = is_loose && spellings(specifier).find(exists);
    if (!meant) throw error;
    return next(meant, context);
  }
}

export async function load(url, context, next) {
  if (!url.startsWith("file:") || !TYPESCRIPT.test(fileURLToPath(url))) return next(url, context);
  // Stripping the types is not enough: Node 20 lacks `using`.
  const { transform } = await import("esbuild");
  const { code } = await transform(await readFile(fileURLToPath(url), "utf8"), {
    loader: "ts",
    format: "esm",
    target: `node${process.versions.node}`,
    sourcefile: url,
    sourcemap: "inline",
  });
  return { format: "module", source: code, shortCircuit: true };
}
