import type ts from "typescript";
import { ATTRIBUTES } from "../../src/core/base/attributes.ts";
import { code, heading, paragraphs, table } from "./markdown.ts";
import { checker, doc_of, module_of, undocumented } from "./program.ts";

export const ATTRIBUTES_SOURCE = "src/core/base/attributes.ts";

const INTRODUCTION = `An attribute comes from its setter, else \`set_g_default_attr\`, else the variable \`LCI_ATTR_<NAME>\`,
else its default. Sizes in variables may end in \`k\`, \`m\` or \`g\`. \`lci info\` prints each value with
its source.`;

export function attributes_page(): string {
  const module = module_of(ATTRIBUTES_SOURCE);
  const declared = checker.tryGetMemberInModuleExports("ATTRIBUTES", module) as ts.Symbol;
  const rows = Object.entries(ATTRIBUTES).map(([name, { builtin, check }]) => {
    const doc = doc_of(checker.getTypeOfSymbol(declared).getProperty(name) as ts.Symbol);
    if (doc === "") undocumented.add(`the attribute ${name}`);
    const shown = builtin === undefined ? "unset" : code(JSON.stringify(builtin));
    return [code(name), shown, check.expected, doc];
  });
  const columns = ["Attribute", "Default", "Accepts", "Meaning"];
  return `${paragraphs(heading("Attributes"), INTRODUCTION, table(columns, rows))}\n`;
}
