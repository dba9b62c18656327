export function heading(title: string): string {
  return `# ${title}\n\n<!-- Generated from the declarations by \`npm run reference\`. -->`;
}

export function code(text: string): string {
  return text.includes("`") ? `\`\` ${text} \`\`` : `\`${text}\``;
}

export function block(text: string): string {
  return `\`\`\`ts\n${text}\n\`\`\``;
}

/** Nothing at all, if there are no rows. */
export function table(columns: string[], rows: string[][]): string {
  if (rows.length === 0) return "";
  const cell = (text: string) => text.replace(/\s*\n\s*/g, " ").replaceAll("|", "\\|");
  const line = (cells: string[]) => `| ${cells.map(cell).join(" | ")} |`;
  return [line(columns), `|${"---|".repeat(columns.length)}`, ...rows.map(line)].join("\n");
}

export function paragraphs(...parts: string[]): string {
  return parts.filter((part) => part !== "").join("\n\n");
}
