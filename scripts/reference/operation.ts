// An operation: a function `foo` that has a twin `foo_x`, which gives a builder.
import { inspect } from "node:util";
import type ts from "typescript";
import { inspect_builder } from "../../src/core/base/operation.ts";
import { ATTRIBUTES_SOURCE } from "./attributes.ts";
import { block, code, paragraphs, table } from "./markdown.ts";
import { call_of, checker, doc_of, signature_text, type_text } from "./program.ts";

/** Name, type, default and meaning. */
export type Setter = string[];

export interface Operation {
  name: string;
  doc: string;
  signature: string;
  setters: Setter[];
}

export const SETTER_COLUMNS = ["Setter", "Type", "Default", "Meaning"];
const WAYS_TO_RUN = ["call", "promise", "clone"];

function default_text(setter: ts.Symbol, value: unknown): string {
  if (setter.declarations?.[0].getSourceFile().fileName.endsWith(ATTRIBUTES_SOURCE))
    return "[attribute](attributes.md)";
  const is_plain = value === null || !["undefined", "function", "object"].includes(typeof value);
  return is_plain ? code(typeof value === "string" ? JSON.stringify(value) : inspect(value)) : "";
}

/** `make_builder` is the twin itself, where it can be had: only it knows the defaults. */
export function operation_of(
  name: string,
  plain: ts.Symbol,
  twin: ts.Symbol | undefined,
  make_builder?: () => unknown,
): Operation | undefined {
  const [call, builder] = [call_of(plain), call_of(twin)?.getReturnType()];
  const promise = call_of(builder?.getProperty("promise"));
  if (!call || !builder || !promise) return undefined;
  const defaults = inspect_builder(make_builder?.())?.args ?? {};
  const setters = builder
    .getProperties()
    .filter((setter) => !WAYS_TO_RUN.includes(setter.name))
    .map((setter) => {
      const type = type_text(
        checker.getTypeOfSymbol((call_of(setter) as ts.Signature).parameters[0]),
      );
      const fallback = default_text(setter, defaults[setter.name]);
      return [
        code(setter.name),
        code(type.replace(/ \| undefined$/, "")),
        fallback,
        doc_of(setter),
      ];
    });
  const [result, promised] = [call, promise].map((each) => type_text(each.getReturnType()));
  const differs = promised !== `Promise<${result}>`;
  const signature = `${name}${signature_text(call)}${differs ? `\n${name}_x(...).promise(): ${promised}` : ""}`;
  return { name, doc: doc_of(plain), signature, setters };
}

/** The setters that a page describes once: of each name, the commonest if three or more have it. */
export function common_setters(operations: Operation[]): Map<string, Setter> {
  const alike = Map.groupBy(
    operations.flatMap(({ setters }) => setters),
    String,
  );
  const groups = [...alike.values()].filter((group) => group.length >= 3);
  return new Map(groups.sort((a, b) => a.length - b.length).map(([setter]) => [setter[0], setter]));
}

export function operation_text(operation: Operation, common: Map<string, Setter>): string {
  const is_common = (setter: Setter) => String(common.get(setter[0])) === String(setter);
  const names = operation.setters.filter(is_common).map(([name]) => name);
  return paragraphs(
    `### ${operation.name}`,
    block(operation.signature),
    operation.doc,
    table(
      SETTER_COLUMNS,
      operation.setters.filter((setter) => !is_common(setter)),
    ),
    names.length > 0 ? `[Common setters](#common-setters): ${names.sort().join(", ")}.` : "",
  );
}
