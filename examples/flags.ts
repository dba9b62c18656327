// The command line of an example: numbers and file names, each with a default.
import { parseArgs } from "node:util";

/** Ends the program, with the words that its user needs. */
export function refuse(problem: string): never {
  console.error(problem);
  process.exit(2);
}

/** A flag of one letter is written `-x 1`, and any other `--name 1`. */
export function read_flags<Flags extends Record<string, number | string>>(defaults: Flags): Flags {
  const names = Object.keys(defaults);
  const spelt = (name: string) => (name.length === 1 ? `-${name}` : `--${name}`);
  const usage = `flags and defaults: ${names.map((name) => `${spelt(name)} ${defaults[name]}`).join(" ")}`;
  const options = Object.fromEntries(names.map((name) => [name, { type: "string" as const }]));
  const flags: Record<string, number | string> = { ...defaults };
  // Strict parsing would take a negative number for a flag.
  for (const token of parseArgs({ options, strict: false, tokens: true }).tokens) {
    if (token.kind !== "option" || !names.includes(token.name) || token.value === undefined)
      refuse(`cannot use "${process.argv[2 + token.index]}"; ${usage}`);
    const { name, value } = token;
    flags[name] = typeof defaults[name] === "string" ? value : Number(value.trim() || Number.NaN);
    if (typeof flags[name] === "number" && !Number.isFinite(flags[name]))
      refuse(`${spelt(name)} is "${value}"; it must be a number`);
  }
  return flags as Flags;
}

export function require_integer(flag: string, value: number, least: number, most: number): void {
  if (!Number.isInteger(value) || value < least || value > most)
    refuse(`${flag} is ${value}; it must be an integer from ${least} to ${most}`);
}
