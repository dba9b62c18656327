import { type Figures, lci, type Suite } from "../suite.ts";

const SIZES = { shm: [8, 256, 4096, 2 ** 20], "ucx:tcp": [8] };

function figures_of(backend: string, sizes: number[]): Figures {
  return Object.fromEntries(
    lci(`bench shmem --backend ${backend} --size ${sizes} --json`).flatMap((row) =>
      ["core", "shmem"].map((way) => [
        `${backend}, ${row.size} B ${row.operation}: ${way}, µs`,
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
  ratios: Object.entries(SIZES)
    .flatMap(([backend, sizes]) => sizes.map((size) => `${backend}, ${size} B`))
    .flatMap((name) => [`${name} put`, `${name} get`])
    .map((what) => ({ what, of: `${what}: shmem, µs`, to: `${what}: core, µs`, at_most: 1.2 })),
} satisfies Suite;
