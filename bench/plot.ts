// Line plots on logarithmic axes, as SVG for the manual.
import { mkdirSync, writeFileSync } from "node:fs";

const FOLDER = new URL("../docs/plots/", import.meta.url);
const [WIDTH, HEIGHT] = [680, 340];
const [LEFT, RIGHT, TOP, BOTTOM] = [64, WIDTH - 24, 44, HEIGHT - 44];
const COLOURS = ["#0b6bcb", "#d9480f", "#6c757d"];

function bytes_label(size: number): string {
  const unit = Math.min(Math.floor(Math.log2(size) / 10), 2);
  return `${size / 1024 ** unit} ${["B", "KiB", "MiB"][unit]}`;
}

export function plot(
  file: string,
  title: string,
  sizes: number[],
  lines: Record<string, number[]>,
): void {
  const values = Object.values(lines).flat().map(Math.log10);
  const [low, high] = [Math.floor(Math.min(...values)), Math.ceil(Math.max(...values))];
  const [first, last] = [Math.log2(sizes[0]), Math.log2(sizes[sizes.length - 1])];
  const x = (size: number) =>
    Math.round(LEFT + ((Math.log2(size) - first) / (last - first)) * (RIGHT - LEFT));
  const y = (value: number) =>
    Math.round(BOTTOM - ((Math.log10(value) - low) / (high - low)) * (BOTTOM - TOP));
  const text = (left: number, top: number, anchor: string, words: string, fill = "#212529") =>
    `<text x="${left}" y="${top}" text-anchor="${anchor}" fill="${fill}">${words}</text>`;
  const parts = [
    `<title>${title}</title>`,
    `<rect width="100%" height="100%" fill="#fff"/>`,
    text(LEFT, 24, "start", title),
  ];
  for (let power = low; power <= high; power++) {
    const value = Number(`1e${power}`);
    parts.push(
      `<path d="M${LEFT} ${y(value)}H${RIGHT}" stroke="#dee2e6"/>`,
      text(LEFT - 8, y(value) + 4, "end", String(value)),
    );
  }
  for (const size of sizes.filter((size) => Math.log2(size) % 4 === 0))
    parts.push(text(x(size), BOTTOM + 22, "middle", bytes_label(size)));
  for (const [index, [name, line]] of Object.entries(lines).entries()) {
    const points = line.map((value, at) => `${x(sizes[at])},${y(value)}`).join(" ");
    parts.push(
      `<polyline points="${points}" fill="none" stroke="${COLOURS[index]}" stroke-width="2"/>`,
      text(LEFT + 12, TOP + 18 * (index + 1), "start", `— ${name}`, COLOURS[index]),
    );
  }
  const head = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="13">`;
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(new URL(file, FOLDER), `${[head, ...parts, "</svg>"].join("\n")}\n`);
}
