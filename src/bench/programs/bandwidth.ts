import { WINDOW, windowed } from "../windows.ts";

export default windowed(
  "bytes a second, in windows of 64",
  2 ** 20,
  { mb_per_second: "in one direction, summed over all pairs" },
  ({ per_second }, size) => ({
    mb_per_second: (per_second * WINDOW * size) / 1e6,
  }),
);
