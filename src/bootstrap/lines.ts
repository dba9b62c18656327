// Lines of JSON, as the journal and the directory's connections carry them. Nothing is taken on
// trust: a line has a greatest length, and each field a rule.

export type Rule<T> = (value: unknown) => value is T;
type Shape = Record<string, Rule<unknown>>;
type Fields<S extends Shape> = { [F in keyof S]: S[F] extends Rule<infer T> ? T : never };
/** One of the messages of a table of shapes by kind. */
export type Message<T extends Record<string, Shape>> = {
  [K in keyof T]: { kind: K } & Fields<T[K]>;
}[keyof T];

export const flag = (value: unknown): value is boolean => typeof value === "boolean";

export function whole(most: number): Rule<number> {
  return (value): value is number =>
    Number.isInteger(value) && (value as number) >= 0 && (value as number) <= most;
}

export function text(longest: number, pattern = /^[ -~]*$/): Rule<string> {
  return (value): value is string =>
    typeof value === "string" && value.length <= longest && pattern.test(value);
}

export function list<T>(rule: Rule<T>): Rule<T[]> {
  return (value): value is T[] => Array.isArray(value) && value.every((item) => rule(item));
}

export function record<S extends Shape>(shape: S): Rule<Fields<S>> {
  const rules = Object.entries(shape);
  return (value): value is Fields<S> =>
    typeof value === "object" &&
    value !== null &&
    rules.every(([name, rule]) => rule((value as Record<string, unknown>)[name]));
}

export function one_of<T extends Record<string, Shape>>(shapes: T): Rule<Message<T>> {
  const rules = new Map<unknown, Rule<unknown>>(
    Object.entries(shapes).map(([kind, shape]) => [kind, record(shape)]),
  );
  return (value): value is Message<T> =>
    rules.get((value as { kind?: unknown } | null)?.kind)?.(value) ?? false;
}

/** Undefined if the line is not what the rule asks for. */
export function parse<T>(line: string, rule: Rule<T>): T | undefined {
  try {
    const value: unknown = JSON.parse(line);
    return rule(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

export function line_of(message: object): string {
  return `${JSON.stringify(message)}\n`;
}

/** Stands for a line that was too long. No parser accepts it. */
export const OVERLONG = "\0";

/** Cuts a stream into lines, and never holds more than the longest allowed. */
export class LineSplitter {
  private readonly longest: number;
  /** Undefined within a line that was too long. */
  private partial: string | undefined = "";

  constructor(longest: number) {
    this.longest = longest;
  }

  push(chunk: string): string[] {
    const lines = [];
    for (const [index, piece] of chunk.split("\n").entries()) {
      if (index > 0) {
        if (this.partial !== undefined) lines.push(this.partial);
        this.partial = "";
      }
      if (this.partial === undefined) continue;
      this.partial += piece;
      if (this.partial.length <= this.longest) continue;
      this.partial = undefined;
      lines.push(OVERLONG);
    }
    return lines;
  }
}
