// Each file in commands/ is a command, under its own name.
import { readdirSync } from "node:fs";
import { extname } from "node:path";
import { LciError } from "../../ffi/errors.ts";
import { package_version } from "../../ffi/root.ts";
import { HelpWanted, UsageError, unknown } from "./flags.ts";

interface Command {
  usage: string;
  /** What `--help` says after the usage. */
  details?(): Promise<string> | string;
  /** Gives the exit code. */
  main(words: string[]): Promise<number> | number;
}

const FOLDER = new URL("./commands/", import.meta.url);
const ENDING = extname(import.meta.url);
const NAMES = readdirSync(FOLDER)
  .map((file) => file.split("."))
  .filter(([, ...endings]) => `.${endings.join(".")}` === ENDING)
  .map(([name]) => name)
  .sort();

function load(name: string): Promise<Command> {
  return import(new URL(name + ENDING, FOLDER).href);
}

async function all_usages(): Promise<string> {
  const usages = (await Promise.all(NAMES.map(load))).map(({ usage }) => usage);
  return `${usages.join("\n")}\nlci --version\n\n\`lci COMMAND --help\` says more.`;
}

async function main([name = "--help", ...words]: string[]): Promise<number> {
  if (name === "help") return main([...words.slice(0, 1), "--help"]);
  if (name === "--version") {
    console.log(package_version());
    return 0;
  }
  const command = NAMES.includes(name) ? await load(name) : undefined;
  try {
    if (name === "--help" || name === "-h") throw new HelpWanted();
    if (name.startsWith("-")) throw unknown("flag", name, ["--help", "--version"]);
    if (command === undefined) throw unknown("command", name, NAMES);
    if (words[0] === "-h") throw new HelpWanted();
    return await command.main(words);
  } catch (error) {
    const usage = command?.usage ?? (await all_usages());
    if (error instanceof HelpWanted) {
      console.log(command?.details ? `${usage}\n\n${await command.details()}` : usage);
      return 0;
    }
    if (!(error instanceof UsageError || error instanceof LciError)) throw error;
    console.error(`lci: ${error.message}${error instanceof UsageError ? `\n\n${usage}` : ""}`);
    return error instanceof UsageError ? 2 : 1;
  }
}

process.exitCode = await main(process.argv.slice(2));
