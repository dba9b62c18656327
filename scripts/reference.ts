// Writes docs/reference/ from the declarations. With --check it writes nothing, and fails if a page
// is stale. Either way it fails if an export has no doc comment.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { attributes_page } from "./reference/attributes.ts";
import { entry_page } from "./reference/entry.ts";
import { heading, table } from "./reference/markdown.ts";
import { ENTRIES, undocumented } from "./reference/program.ts";

const FOLDER = "docs/reference";

const pages = new Map<string, string>();
for (const entry of ENTRIES) pages.set(entry.page, await entry_page(entry));
pages.set("attributes.md", attributes_page());
const contents = [
  ...ENTRIES.map(({ name, page }) => [`[\`${name}\`](${page})`, "Operations, classes and types"]),
  ["[Attributes](attributes.md)", "Defaults, accepted values and variables"],
];
pages.set(
  "README.md",
  `${heading("Reference")}\n\n${table(["Page", "What it holds"], contents)}\n`,
);

const faults = [...undocumented].map((name) => `${name} has no doc comment`);
if (process.argv.includes("--check")) {
  const present = existsSync(FOLDER) ? readdirSync(FOLDER) : [];
  for (const page of new Set([...pages.keys(), ...present])) {
    if (!present.includes(page) || readFileSync(join(FOLDER, page), "utf8") !== pages.get(page))
      faults.push(`${FOLDER}/${page} is stale; run \`npm run reference\``);
  }
} else {
  rmSync(FOLDER, { recursive: true, force: true });
  mkdirSync(FOLDER, { recursive: true });
  for (const [page, text] of pages) writeFileSync(join(FOLDER, page), text);
}
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
