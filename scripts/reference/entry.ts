// The page of one entry of the package.
import { resolve } from "node:path";
import ts from "typescript";
import { block, code, heading, paragraphs, table } from "./markdown.ts";
import {
  common_setters,
  type Operation,
  operation_of,
  operation_text,
  SETTER_COLUMNS,
} from "./operation.ts";
import {
  checker,
  doc_of,
  type Entry,
  is_public,
  module_of,
  signature_text,
  target_of,
  type_text,
  undocumented,
} from "./program.ts";

type Values = Record<string, unknown>;

interface Page {
  entry: string;
  operations: Operation[];
  /** Sections by title. */
  values: Map<string, string>;
  types: Map<string, string>;
}

const INTRODUCTION = `Each operation \`foo\` has a twin \`foo_x\`, which takes the same arguments and gives a builder. A builder
has the setters listed, and runs on \`()\`, \`.call()\` or \`.promise()\`.`;

/** Moves the operations among `symbols` to the page, and gives the other symbols. */
function without_operations(page: Page, prefix: string, symbols: ts.Symbol[], values?: Values) {
  const rest = new Map(symbols.map((symbol) => [symbol.name, symbol]));
  for (const plain of symbols) {
    const twin = `${plain.name}_x`;
    const make_builder = values?.[twin] as (() => unknown) | undefined;
    const operation = operation_of(prefix + plain.name, plain, rest.get(twin), make_builder);
    if (operation === undefined) continue;
    page.operations.push(operation);
    rest.delete(plain.name);
    rest.delete(twin);
  }
  return [...rest.values()];
}

function declaration_text(name: string, symbol: ts.Symbol): string {
  const type = checker.getTypeOfSymbol(symbol);
  const calls = type.getCallSignatures();
  if (calls.length > 0) return calls.map((call) => name + signature_text(call)).join("\n");
  if (!(symbol.flags & ts.SymbolFlags.Optional)) return `${name}: ${type_text(type)}`;
  return `${name}?: ${type_text(type).replace(/ \| undefined$/, "")}`;
}

function members_table(page: Page, owner: string, type: ts.Type): string {
  const members = without_operations(page, `${owner}.`, type.getProperties().filter(is_public));
  const rows = members.map((member) => {
    const attribute = /^get_attr_(.*)/.exec(member.name)?.[1];
    const doc = attribute && !member.valueDeclaration ? `Its ${code(attribute)}.` : doc_of(member);
    return [code(declaration_text(checker.symbolToString(member), member)), doc];
  });
  return table(["Member", "Meaning"], rows);
}

function constructor_text(name: string, symbol: ts.Symbol): string {
  const shown = checker
    .getTypeOfSymbol(symbol)
    .getConstructSignatures()
    .filter(({ declaration }) => declaration && ts.isConstructorDeclaration(declaration))
    .filter(({ declaration }) => !ts.getJSDocTags(declaration as ts.Node).length);
  return shown.map((call) => block(`new ${name}${signature_text(call)}`)).join("\n");
}

function type_section(page: Page, name: string, symbol: ts.Symbol, is_value: boolean): string {
  const type = checker.getDeclaredTypeOfSymbol(symbol);
  const alias = symbol.declarations?.find(ts.isTypeAliasDeclaration);
  if (alias === undefined)
    return paragraphs(
      is_value ? constructor_text(name, symbol) : "",
      members_table(page, name, type),
    );
  const is_record = type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection);
  const members = is_record && !alias.typeParameters ? members_table(page, name, type) : "";
  // A union of literals says more than the expression that it was computed from.
  const literals = type.isUnion() && type.types.every((each) => each.isLiteral()) && type.types;
  const source = literals
    ? `type ${name} = ${literals.map(type_text).join(" | ")};`
    : alias.getText().replace(/^export /, "");
  return members || block(source);
}

function add_module(page: Page, prefix: string, module: ts.Symbol, values: Values): void {
  const exports = checker.getExportsOfModule(module);
  for (const symbol of exports)
    if (doc_of(symbol) === "") undocumented.add(`${prefix}${symbol.name} of ${page.entry}`);
  for (const exported of without_operations(page, prefix, exports, values)) {
    const [name, symbol, doc] = [prefix + exported.name, target_of(exported), doc_of(exported)];
    const value = values[exported.name];
    if (symbol.flags & ts.SymbolFlags.ValueModule) {
      page.values.set(name, doc);
      add_module(page, `${name}.`, symbol, value as Values);
    } else if (symbol.flags & ts.SymbolFlags.Type) {
      page.types.set(name, paragraphs(doc, type_section(page, name, symbol, value !== undefined)));
    } else {
      const type = checker.getTypeOfSymbol(symbol);
      const is_table = type.symbol?.flags & ts.SymbolFlags.ObjectLiteral;
      const parts = is_table
        ? [doc, members_table(page, name, type)]
        : [block(declaration_text(name, symbol)), doc];
      page.values.set(name, paragraphs(...parts));
    }
  }
}

function chapter(title: string, sections: Map<string, string>): string {
  if (sections.size === 0) return "";
  const names = [...sections.keys()].sort();
  return paragraphs(`## ${title}`, ...names.map((name) => `### ${name}\n\n${sections.get(name)}`));
}

export async function entry_page({ name, source }: Entry): Promise<string> {
  const page: Page = { entry: name, operations: [], values: new Map(), types: new Map() };
  add_module(page, "", module_of(source), await import(resolve(source)));
  const operations = page.operations.sort((a, b) => (a.name < b.name ? -1 : 1));
  const common = common_setters(operations);
  const links = operations.map(
    ({ name }) => `[${code(name)}](#${name.toLowerCase().replace(".", "")})`,
  );
  const text = paragraphs(
    heading(code(name)),
    operations.length > 0 ? paragraphs("## Operations", INTRODUCTION, links.join(", ")) : "",
    ...operations.map((operation) => operation_text(operation, common)),
    common.size > 0 ? "## Common setters" : "",
    table(SETTER_COLUMNS, [...common.values()].sort()),
    chapter("Functions and constants", page.values),
    chapter("Classes and types", page.types),
  );
  return `${text}\n`;
}
