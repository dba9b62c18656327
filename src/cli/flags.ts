import { nearest } from "../bootstrap/nearest.ts";

/** What a timer can count. */
export const MOST_SECONDS = 2_000_000;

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
  /** Whether `--` came before `rest`. */
  readonly has_dashes: boolean = false;
  private readonly values = new Map<string, string[]>();

  /** An `optional` flag is a switch that may have a value after `=`. */
  constructor(words: string[], valued: string[], switches: string[], optional: string[] = []) {
    const known = [...valued, ...switches, ...optional];
    this.rest = [...words];
    while (this.rest[0]?.startsWith("-")) {
      const [name, inline] = (this.rest.shift() as string).split(/=(.*)/s);
      this.has_dashes = name === "--";
      if (this.has_dashes) break;
      if (name === "--help" || name === "-h") throw new HelpWanted();
      if (!known.includes(name)) throw unknown("flag", name, [...known, "--help"]);
      if (switches.includes(name) && inline !== undefined)
        throw new UsageError(`${name} takes no value`);
      const value = inline ?? (valued.includes(name) ? this.rest.shift() : "");
      if (value === undefined) throw new UsageError(`${name} needs a value`);
      this.values.set(name, [...this.texts(name), value]);
    }
  }

  /** A copy with one flag changed; `undefined` leaves it out. */
  with(name: string, value: string | undefined): Flags {
    const copy = new Flags([], [], []);
    for (const [flag, given] of this.values) copy.values.set(flag, given);
    if (value === undefined) copy.values.delete(name);
    else copy.values.set(name, [value]);
    return copy;
  }

  words(): string[] {
    const words_of = (flag: string) =>
      this.texts(flag).flatMap((text) => (text ? [flag, text] : [flag]));
    return [...this.values.keys()].flatMap(words_of);
  }

  text(name: string): string | undefined {
    return this.texts(name).at(-1);
  }

  /** Of a flag that may be repeated. */
  texts(name: string): string[] {
    return this.values.get(name) ?? [];
  }

  seconds(name: string): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (/^\d+(\.\d+)?$/.test(text) && Number(text) <= MOST_SECONDS) return Number(text);
    throw new UsageError(`${name} is "${text}"; it must be seconds, from 0 to ${MOST_SECONDS}`);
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
