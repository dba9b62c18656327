export { barrier, barrier_x } from "./barrier.ts";
