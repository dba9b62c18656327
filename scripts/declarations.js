// The package's type declarations: TypeScript's own, with a named interface for each builder.
import { readFileSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import ts from "typescript";

/** An editor shows what a type that is not exported comes to, but would spell out `Parameters<...>`. */
const SETTER_VALUE = "type SetterValue<S> = S extends (value: infer V) => unknown ? V : never;";
const WAYS_TO_RUN = ["call", "promise", "clone"];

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

function setter_text(checker, operation, setter, base, own) {
  const doc =
    ts.displayPartsToString(setter.getDocumentationComment(checker)) ||
    `The argument \`${setter.name}\` of \`${operation}\`.`;
  const comment = `    /** ${doc.replaceAll("\n", "\n     * ")} */\n`;
  return `${comment}    ${setter.name}(value: SetterValue<${base}["${setter.name}"]>): ${own};\n`;
}

/**
 * TypeScript writes an inferred `Builder<{...}>` out in full, and without the comments of its
 * arguments. So `post_send_x` gets an interface `PostSendBuilder`, which repeats each setter.
 */
function with_named_builders(text, source, checker, names) {
  const emitted = ts.createSourceFile("emitted.d.ts", text, ts.ScriptTarget.Latest, true);
  const exports = checker.getExportsOfModule(checker.getSymbolAtLocation(source));
  let result = text;
  for (const statement of emitted.statements.filter(ts.isVariableStatement).reverse()) {
    const [{ name, type: twin }] = statement.declarationList.declarations;
    const symbol = exports.find((each) => each.name === name.text);
    if (!symbol || !name.text.endsWith("_x") || !twin || !ts.isFunctionTypeNode(twin)) continue;
    const builder = checker.getTypeOfSymbol(symbol).getCallSignatures()[0].getReturnType();
    if (builder.aliasSymbol?.name !== "Builder") continue;

    const operation = name.text.slice(0, -2);
    const stem = operation.replace(/(?:^|_)(.)/g, (_, first) => first.toUpperCase());
    const list = (of) => (twin.typeParameters ? `<${twin.typeParameters.map(of).join(", ")}>` : "");
    const [declared, used] = [list((each) => each.getText()), list((each) => each.name.text)];
    const [own, base] = [`${stem}Builder${used}`, `${stem}Base${used}`];
    const setters = builder.getProperties().filter((each) => !WAYS_TO_RUN.includes(each.name));
    result = `${result.slice(0, twin.type.getStart())}${own}${result.slice(twin.type.end)}
type ${stem}Base${declared} = ${twin.type.getText()};
/** What \`${name.text}\` gives. */
export interface ${stem}Builder${declared} extends ${base} {
    /** An independent copy. */
    clone(): ${own};
${setters.map((setter) => setter_text(checker, operation, setter, base, own)).join("")}}
`;
    names.set(symbol, `${stem}Builder`);
  }
  return result === text ? text : `${result}${SETTER_VALUE}\nexport {};\n`;
}

/** Lets a generic function infer the `P` of a `Builder<P>` from one of the named interfaces. */
function with_inferable_params(text) {
  const key = "declare const PARAMS: unique symbol;\nexport {};\n";
  const marked = text.replace(/^export type Builder<P\b.*\{$/m, "$&\n    readonly [PARAMS]?: P;");
  return marked === text ? text : marked + key;
}

/** Users' own declarations can name a builder only if the entry exports its interface. */
function builder_exports(entry, checker, names) {
  const lines = checker.getExportsOfModule(checker.getSymbolAtLocation(entry)).map((exported) => {
    const is_alias = exported.flags & ts.SymbolFlags.Alias;
    const symbol = is_alias ? checker.getAliasedSymbol(exported) : exported;
    if (!names.has(symbol)) return "";
    const path = relative(
      dirname(entry.fileName),
      symbol.valueDeclaration.getSourceFile().fileName,
    );
    return `export type { ${names.get(symbol)} } from "./${path}";\n`;
  });
  return lines.join("");
}

/** The text of each declaration file, by its path. */
export function declarations_of(modules) {
  const { config } = ts.readConfigFile("tsconfig.json", ts.sys.readFile);
  const program = ts.createProgram(
    modules.map((module) => resolve(module)),
    {
      ...ts.parseJsonConfigFileContent(config, ts.sys, ".").options,
      noEmit: false,
      emitDeclarationOnly: true,
    },
  );
  const checker = program.getTypeChecker();
  const [texts, names] = [new Map(), new Map()];
  const write = (_path, text, _mark, _on_error, [source]) => texts.set(source, text);
  const { diagnostics } = program.emit(undefined, write, undefined, true, {
    afterDeclarations: [without_internal_members],
  });
  if (diagnostics.length > 0)
    throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost({})));

  for (const [source, text] of texts)
    if (text.includes("Builder<"))
      texts.set(source, with_inferable_params(with_named_builders(text, source, checker, names)));
  const { exports } = JSON.parse(readFileSync("package.json", "utf8"));
  for (const { bun } of Object.values(exports).filter((targets) => targets.bun)) {
    const entry = program.getSourceFile(resolve(bun));
    texts.set(entry, texts.get(entry) + builder_exports(entry, checker, names));
  }
  return [...texts].map(([source, text]) => [
    relative(".", source.fileName).replace(/\.ts$/, ".d.ts"),
    portable(text),
  ]);
}
