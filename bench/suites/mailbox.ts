import { type Figures, lci, type Suite } from "../suite.ts";

const SIZES = { shm: [8, 2 ** 20], "ucx:tcp": [8] };
const WAYS = ["mailbox", "unconfirmed"];

const cases = Object.entries(SIZES).flatMap(([route, sizes]) =>
  sizes.flatMap((size) =>
    ["first", "steady"].map((transfer) => `${route}, ${size} B, ${transfer}`),
  ),
);

function figures_of(backend: string, sizes: number[]): Figures {
  const iterations = backend === "shm" ? 10_000 : 2000;
  const words = `bench mailbox --backend ${backend} --size ${sizes} --iters ${iterations} --json`;
  return Object.fromEntries(
    lci(words).flatMap((row) =>
      ["core", ...WAYS].map((way) => [
        `${backend}, ${row.size} B, ${row.transfer}: ${way}, µs`,
        row[`${way}_us`],
      ]),
    ),
  );
}

export default {
  rounds: 3,
  runs: Object.entries(SIZES).map(
    ([backend, sizes]) =>
      () =>
        figures_of(backend, sizes),
  ),
  ratios: cases.flatMap((name) =>
    WAYS.map((way) => ({
      what: `${name}: ${way}`,
      of: `${name}: ${way}, µs`,
      to: `${name}: core, µs`,
    })),
  ),
} satisfies Suite;
