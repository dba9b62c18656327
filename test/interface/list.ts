// Prints the interface of the package in the current folder, as lines of "subject: word word...".
// released.txt is its output for the last release, with --brief.
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import ts from "typescript";

const manifest = JSON.parse(readFileSync("package.json", "utf8"));
const sources = Object.entries(manifest.exports).filter(([, { bun }]) => bun);
const { config } = ts.readConfigFile("tsconfig.json", ts.sys.readFile);
const { options } = ts.parseJsonConfigFileContent(config, ts.sys, ".");
const program = ts.createProgram(
  sources.map(([, { bun }]) => bun),
  options,
);
const checker = program.getTypeChecker();

function print(subject, words) {
  if (words.length > 0) console.log(`${subject}: ${[...new Set(words)].sort().join(" ")}`);
}

function is_public(member) {
  const is_hidden = (node) =>
    ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private ||
    ts.getJSDocTags(node).some(({ tagName }) => tagName.text === "internal") ||
    program.isSourceFileFromExternalLibrary(node.getSourceFile()) ||
    program.isSourceFileDefaultLibrary(node.getSourceFile());
  return !/^(#|_[^_]|__#|prototype$)/.test(member.name) && !member.declarations?.some(is_hidden);
}

/** A well-known symbol is "@dispose". */
const name_of = (member) => member.name.replace(/^__(@\w+)@\d+$/, "$1");
const target_of = (symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
const variants_of = (type) => (type.isUnion() ? type.types : [type]);
const choices_of = (type) =>
  variants_of(type).flatMap((each) => (each.isStringLiteral() ? [each.value] : []));

function members_of(type) {
  const is_object = type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection);
  return is_object && !checker.isArrayLikeType(type) ? type.getProperties().filter(is_public) : [];
}

/** With --brief, the exported types, which are then listed under their own names only. */
const named = new Set();

/** Members, string choices, and the same within members whose types are not exported. */
function list_shape(subject, type, depth = 0) {
  print(`${subject} choices`, choices_of(type));
  const members = variants_of(type).flatMap(members_of);
  print(`${subject} members`, members.map(name_of));
  for (const member of depth < 2 ? new Set(members) : []) {
    const inner = checker.getNonNullableType(checker.getTypeOfSymbol(member));
    if (!named.has(inner.aliasSymbol ?? inner.symbol) && inner.getCallSignatures().length === 0)
      list_shape(`${subject}.${name_of(member)}`, inner, depth + 1);
  }
}

/** An operation's arguments are named as its setters are, so their places can be held. */
function list_arguments(subject, call) {
  const { parameters } = checker.signatureToSignatureDeclaration(
    call,
    ts.SyntaxKind.CallSignature,
    undefined,
    ts.NodeBuilderFlags.IgnoreErrors | ts.NodeBuilderFlags.NoTruncation,
  );
  const fixed = parameters.filter(({ dotDotDotToken }) => !dotDotDotToken);
  print(
    `${subject} arguments`,
    fixed.map(({ name }, place) => `${place}=${name.text}`),
  );
  print(
    `${subject} optional`,
    fixed.flatMap(({ questionToken }, place) => (questionToken ? [place] : [])),
  );
}

function attempt(call) {
  try {
    return call();
  } catch {
    return undefined;
  }
}

/** A setter counts if it is declared and, where a builder can be made from nothing, if it is there. */
function list_setters(subject, type, make_builder) {
  const builder = attempt(make_builder);
  const setters = members_of(type).filter(
    ({ name }) => builder === undefined || typeof builder[name] === "function",
  );
  const with_choices = setters.flatMap((setter) => {
    const [value] = checker.getTypeOfSymbol(setter).getCallSignatures()[0]?.parameters ?? [];
    const choices = value ? choices_of(checker.getTypeOfSymbol(value)) : [];
    return [setter.name, ...choices.map((choice) => `${setter.name}=${choice}`)];
  });
  print(`${subject} setters`, with_choices);
}

function list_value(subject, symbol, value, has_builder) {
  const type = checker.getTypeOfSymbol(symbol);
  const [call] = type.getCallSignatures();
  if (typeof value !== "object" && typeof value !== "function")
    print(`${subject} equals`, [String(value)]);
  if (call === undefined) return list_shape(`${subject} value`, type, 2);
  if (subject.endsWith("_x")) return list_setters(subject, call.getReturnType(), value);
  if (has_builder) list_arguments(subject, call);
  const result = checker.getNonNullableType(checker.getAwaitedType(call.getReturnType()));
  if (!named.has(result.aliasSymbol ?? result.symbol) && result.getCallSignatures().length === 0)
    list_shape(`${subject}()`, result, 1);
}

function list_module(subject, module, values) {
  const exports = checker.getExportsOfModule(module).sort((a, b) => (a.name < b.name ? -1 : 1));
  const is_type = (symbol) => target_of(symbol).flags & ts.SymbolFlags.Type;
  print(`${subject} values`, Object.keys(values));
  print(`${subject} types`, exports.filter(is_type).map(name_of));
  for (const exported of exports) {
    const [{ name }, symbol] = [exported, target_of(exported)];
    const inner = `${subject} ${name}`;
    if (symbol.flags & ts.SymbolFlags.ValueModule) list_module(inner, symbol, values[name]);
    else if (name in values) list_value(inner, symbol, values[name], `${name}_x` in values);
    if (is_type(exported)) list_shape(inner, checker.getDeclaredTypeOfSymbol(symbol));
  }
}

const module_of = (source) => checker.getSymbolAtLocation(program.getSourceFile(source));
for (const [, { bun }] of process.argv.includes("--brief") ? sources : [])
  for (const symbol of checker.getExportsOfModule(module_of(bun))) named.add(target_of(symbol));

print("package exports", Object.keys(manifest.exports));
print("package commands", Object.keys(manifest.bin));
for (const [path, conditions] of sources) {
  const entry = manifest.name + path.slice(1);
  list_module(entry, module_of(conditions.bun), await import(resolve(conditions.bun)));
}

const { benchmark_names, load_benchmark } = await import(resolve("src/bench/benchmark.ts"));
print("lci bench programs", benchmark_names());
for (const name of benchmark_names()) {
  const flags = Object.entries((await load_benchmark(name)).flags ?? {});
  print(
    `lci bench ${name} flags`,
    flags.flatMap(([flag, choices]) => [`--${flag}`, ...choices.map((one) => `--${flag}=${one}`)]),
  );
}
