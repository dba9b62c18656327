import { nearest } from "../bootstrap/nearest.ts";

/** A mistake on the command line. */
export class UsageError extends Error {}

/** Thrown on meeting `--help`. */
export class HelpWanted extends Error {}

export function unknown(what: string, word: string, known: string[]): UsageError {
  const guess = nearest(word, known);
  const hint = guess ? `did you mean ${guess}?` : `choose from ${known.join(", ")}`;
  return new UsageError(`unknown ${what} "${word}"; ${hint}`);
}

/** The flags before the first other word, which begins `rest`. */
export class Flags {
  readonly rest: string[];
  private readonly values = new Map<string, string>();

  constructor(words: string[], valued: string[], switches: string[]) {
    this.rest = [...words];
    while (this.rest[0]?.startsWith("-")) {
      const [name, inline] = (this.rest.shift() as string).split(/=(.*)/s);
      if (name === "--") break;
      if (name === "--help" || name === "-h") throw new HelpWanted();
      if (!valued.includes(name) && !switches.includes(name))
        throw unknown("flag", name, [...valued, ...switches, "--help"]);
      if (switches.includes(name) && inline !== undefined)
        throw new UsageError(`${name} takes no value`);
      const value = switches.includes(name) ? "" : (inline ?? this.rest.shift());
      if (value === undefined) throw new UsageError(`${name} needs a value`);
      this.values.set(name, value);
    }
  }

  text(name: string): string | undefined {
    return this.values.get(name);
  }

  has(name: string): boolean {
    return this.values.has(name);
  }

  count(name: string, fallback: number, most: number): number {
    const value = Number(this.text(name) ?? fallback);
    if (!this.has(name) || (Number.isInteger(value) && value >= 1 && value <= most)) return value;
    throw new UsageError(
      `${name} is "${this.text(name)}"; it must be an integer from 1 to ${most}`,
    );
  }
}
