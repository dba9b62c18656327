// The package as the compiler sees it.
import { existsSync, readFileSync } from "node:fs";
import ts from "typescript";

export interface Entry {
  name: string;
  source: string;
  page: string;
}

const manifest = JSON.parse(readFileSync("package.json", "utf8"));

export const ENTRIES: Entry[] = Object.entries<{ bun?: string }>(manifest.exports)
  .map(([path, { bun = "" }]) => ({
    name: manifest.name + path.slice(1),
    source: bun,
    page: `${path.slice(2) || "core"}.md`,
  }))
  .filter(({ source }) => existsSync(source));

const { config } = ts.readConfigFile("tsconfig.json", ts.sys.readFile);
const { options } = ts.parseJsonConfigFileContent(config, ts.sys, ".");
const program = ts.createProgram(
  ENTRIES.map(({ source }) => source),
  options,
);
export const checker = program.getTypeChecker();
export const undocumented = new Set<string>();

const FORMAT =
  ts.TypeFormatFlags.NoTruncation | ts.TypeFormatFlags.UseAliasDefinedOutsideCurrentScope;

export function module_of(path: string): ts.Symbol {
  return checker.getSymbolAtLocation(program.getSourceFile(path) as ts.SourceFile) as ts.Symbol;
}

export function target_of(symbol: ts.Symbol): ts.Symbol {
  return symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
}

export function doc_of(symbol: ts.Symbol): string {
  const alias = symbol.declarations?.[0];
  // The comment of `export * as name` belongs to its statement.
  const [comment] =
    alias && ts.isNamespaceExport(alias) ? ts.getJSDocCommentsAndTags(alias.parent) : [];
  if (comment) return ts.getTextOfJSDocComment(comment.comment) ?? "";
  const parts = target_of(symbol).getDocumentationComment(checker);
  return ts.displayPartsToString(parts).replace(/\{@link (\S+?) ?\}/g, "`$1`");
}

/** Leaves out what users cannot or must not touch, and what comes from the language itself. */
export function is_public(member: ts.Symbol): boolean {
  const hidden = (node: ts.Declaration) =>
    ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private ||
    ts.getJSDocTags(node).some(({ tagName }) => tagName.text === "internal") ||
    node.getSourceFile().fileName.includes("/node_modules/");
  return !/^(#|_[^_]|__#|prototype$)/.test(member.name) && !member.declarations?.some(hidden);
}

function tidy(text: string): string {
  return text.replace(/(Array|Buffer|DataView|View)<ArrayBufferLike>/g, "$1");
}

export function type_text(type: ts.Type): string {
  return tidy(checker.typeToString(type, undefined, FORMAT));
}

export function signature_text(signature: ts.Signature): string {
  const text = checker.signatureToString(signature, undefined, FORMAT);
  return tidy(text).replace(/ \| undefined(?=, \w+\?:|\): )/g, "");
}

export function call_of(symbol: ts.Symbol | undefined): ts.Signature | undefined {
  return symbol && checker.getTypeOfSymbol(target_of(symbol)).getCallSignatures()[0];
}
