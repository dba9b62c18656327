export {
  assign,
  assign_x,
  calculate,
  calculate_x,
  type Operand,
  type Operator,
} from "./arithmetic.ts";
export * from "./callback.ts";
export type { Count } from "./declare.ts";
export * from "./files.ts";
export * from "./memory.ts";
export { remote_barrier, remote_barrier_x } from "./remote_barrier.ts";
