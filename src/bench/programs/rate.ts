import { WINDOW, windowed } from "../windows.ts";

export default windowed("messages a second, in windows of 64", 8, ({ per_second }) => ({
  per_second: per_second * WINDOW,
}));
