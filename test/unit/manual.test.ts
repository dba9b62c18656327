import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const in_docs = readdirSync("docs", { recursive: true }).map((name) => join("docs", name));
const pages = ["README.md", ...in_docs.filter((name) => name.endsWith(".md"))];
const prose_of = (page) => readFileSync(page, "utf8").replace(/```.*?```/gs, "");

const links = pages.flatMap((page) =>
  [...prose_of(page).matchAll(/\]\((?!https:)([^)#]*)#?([^)]*)\)/g)].map(([, path, anchor]) => ({
    page,
    target: path ? join(dirname(page), path) : page,
    anchor,
  })),
);

function anchors_of(page) {
  return [...prose_of(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

test("every link leads somewhere", () => {
  const leads = ({ target, anchor }) =>
    existsSync(target) && (!anchor || anchors_of(target).includes(anchor));
  expect(links.filter((link) => !leads(link))).toEqual([]);
});

test("every page is linked to", () => {
  const targets = new Set(links.filter((l) => l.page !== l.target).map((link) => link.target));
  expect(pages.slice(1).filter((page) => !targets.has(page))).toEqual([]);
});

test("the list of examples has every program", () => {
  const listed = links
    .filter(({ page }) => page === "docs/examples.md")
    .map(({ target }) => target);
  const programs = readdirSync("examples", { recursive: true })
    .map((name) => join("examples", name))
    .filter(
      (file) => file.endsWith(".ts") && /lci run|bun examples/.test(readFileSync(file, "utf8")),
    );
  expect(programs.filter((file) => !listed.includes(file))).toEqual([]);
});
