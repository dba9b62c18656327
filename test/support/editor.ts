// Asks TypeScript's language service what an editor would show.
import { join } from "node:path";
import ts from "typescript";

/** What shows at each `.name(` of `source`, as a module in `folder`. */
export function hovers(folder, source) {
  const file = join(folder, "hovered.ts");
  const read = (path) => (path === file ? source : ts.sys.readFile(path));
  const options = { strict: true, module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ES2022 };
  const service = ts.createLanguageService({
    getScriptFileNames: () => [file],
    getScriptVersion: () => "1",
    getScriptSnapshot: (path) => ts.ScriptSnapshot.fromString(read(path) ?? ""),
    getCurrentDirectory: () => folder,
    getCompilationSettings: () => options,
    getDefaultLibFileName: ts.getDefaultLibFilePath,
    fileExists: (path) => read(path) !== undefined,
    readFile: read,
  });
  return [...source.matchAll(/(\w+)\(\)\.(\w+)\(/g)].map(({ 1: twin, 2: name, index }) => {
    const info = service.getQuickInfoAtPosition(file, index + twin.length + 3);
    const [type, doc] = [info.displayParts, info.documentation].map(ts.displayPartsToString);
    return { setter: `${twin}.${name}`, type, doc };
  });
}
