// Line plots as SVG.

export interface Axis {
  title: string;
  /** Where a value lies along the axis, in any unit. */
  scale(value: number): number;
  /** In rising order. The first and the last are its ends. */
  ticks: number[];
  label(tick: number): string;
}

export type Lines = Record<string, [x: number, y: number][]>;

const [WIDTH, HEIGHT] = [680, 380];
const [LEFT, RIGHT, TOP, BOTTOM] = [72, WIDTH - 32, 44, HEIGHT - 56];
const COLOURS = ["#0b6bcb", "#d9480f", "#2b8a3e", "#862e9c", "#6c757d"];
const INK = "#212529";

export function linear_axis(title: string, values: number[]): Axis {
  const most = Math.max(...values) || 1;
  const power = 10 ** Math.floor(Math.log10(most));
  const step = most / power > 5 ? 2 * power : most / power > 2 ? power : power / 2;
  const ticks = Array.from({ length: Math.ceil(most / step) + 1 }, (_, index) => index * step);
  return { title, scale: (value) => value, ticks, label: (tick) => String(+tick.toPrecision(3)) };
}

export function logarithmic_axis(
  title: string,
  values: number[],
  base: number,
  label: Axis["label"] = String,
): Axis {
  const powers = values.map((value) => Math.log2(value) / Math.log2(base));
  const low = Math.floor(Math.min(...powers));
  const count = Math.max(Math.ceil(Math.max(...powers)) - low, 1) + 1;
  const ticks = Array.from(
    { length: count },
    (_, index) => +(base ** (low + index)).toPrecision(15),
  );
  return { title, scale: Math.log2, ticks, label };
}

function placer({ scale, ticks }: Axis, from: number, to: number): (value: number) => number {
  const [first, last] = [scale(ticks[0]), scale(ticks[ticks.length - 1])];
  return (value) => Math.round(from + ((scale(value) - first) / (last - first)) * (to - from));
}

function text(x: number, y: number, anchor: string, words: string, fill = INK, more = ""): string {
  return `<text x="${x}" y="${y}" text-anchor="${anchor}" fill="${fill}"${more}>${escaped(words)}</text>`;
}

function escaped(words: string): string {
  return words.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
}

export function plot_svg(title: string, across: Axis, up: Axis, lines: Lines): string {
  const [x, y] = [placer(across, LEFT, RIGHT), placer(up, BOTTOM, TOP)];
  const middle = (TOP + BOTTOM) / 2;
  const parts = [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="13">`,
    `<title>${escaped(title)}</title>`,
    `<rect width="100%" height="100%" fill="#fff"/>`,
    text(LEFT, 24, "start", title),
    text((LEFT + RIGHT) / 2, HEIGHT - 12, "middle", across.title),
    text(18, middle, "middle", up.title, INK, ` transform="rotate(-90 18 ${middle})"`),
    ...up.ticks.map(
      (tick) =>
        `<path d="M${LEFT} ${y(tick)}H${RIGHT}" stroke="#dee2e6"/>${text(LEFT - 8, y(tick) + 4, "end", up.label(tick))}`,
    ),
    ...across.ticks.map((tick) => text(x(tick), BOTTOM + 20, "middle", across.label(tick))),
  ];
  for (const [index, [name, points]] of Object.entries(lines).entries()) {
    const colour = COLOURS[index % COLOURS.length];
    const places = points.map(([at, value]) => [x(at), y(value)]);
    parts.push(
      `<polyline points="${places.join(" ")}" fill="none" stroke="${colour}" stroke-width="2"/>`,
      places.map(([cx, cy]) => `<circle cx="${cx}" cy="${cy}" r="3" fill="${colour}"/>`).join(""),
      text(LEFT + 12, TOP + 18 * (index + 1), "start", `● ${name}`, colour),
    );
  }
  return `${[...parts, "</svg>"].join("\n")}\n`;
}
