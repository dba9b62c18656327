// Every operation of the core. Whatever one of these files exports is public.
export * from "./completions.ts";
export * from "./control.ts";
export * from "./failures.ts";
export * from "./posts.ts";
export * from "./probe.ts";
export * from "./resources.ts";
export * from "./sendrecv.ts";
export * from "./sharing.ts";
export * from "./values.ts";
