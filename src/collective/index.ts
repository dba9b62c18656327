export type { BlockOp, NumericArray, ReduceOp } from "./elements.ts";
export * from "./operations.ts";
export type { Counts } from "./params.ts";
export type { Team, TeamAttributes } from "./team.ts";
export * from "./teams.ts";
export * from "./values.ts";
