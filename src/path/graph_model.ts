// What a graph file says, once it has been read and checked.
import type { Endpoint, PathSettings } from "./settings.ts";

/** One instance of a group, and the thread that runs it. */
export interface GraphInstance {
  readonly group: string;
  /** Its index in the group. */
  readonly index: number;
  /** Its number among the instances of all groups. */
  readonly id: number;
  /** Its process's id. */
  readonly rank: number;
  /** Its place in that process's `GroupIDs`. */
  readonly thread: number;
}

/** Provides the memory of the `Buffer`s whose `Where:` names it. */
export interface GraphAllocator {
  /** Gives that many bytes. If the process has other threads, they must come from `alloc_memory`. */
  alloc(size: number, name: string): Uint8Array;
  /** Called with them once all threads have left the graph. */
  free?(bytes: Uint8Array, name: string): void;
}

/** A `Buffer` item: a named block of memory in one process. */
export interface GraphBlock {
  readonly name: string;
  readonly rank: number;
  readonly size: number;
  /** Its `Where:`, unless that is built in. */
  readonly where?: string;
  /** The allocator of that name. */
  readonly allocator?: GraphAllocator;
}

/** One buffer of a path: a part of a block, or the library's own if `block` is `null`. */
export interface GraphBuffer {
  readonly size: number;
  readonly block: GraphBlock | null;
  readonly offset: number;
}

/** One end of a path. */
export interface GraphEnd {
  readonly instance: GraphInstance;
  readonly interconnect: string;
  readonly settings: PathSettings;
  readonly send_buffers: readonly GraphBuffer[];
  readonly recv_buffers: readonly GraphBuffer[];
}

/** A `Path` item. A one-sided path has `null` for an end. */
export interface GraphPath {
  readonly id: number;
  readonly A: GraphEnd | null;
  readonly B: GraphEnd | null;
}

/** A `Collective` item. Each path's source is its sender, or its parent in a tree. */
export interface GraphCollective {
  readonly name: string;
  readonly type: "BARRIER" | "REDUCE" | "ONE2ONE" | "SCATTER" | "GATHER";
  readonly links: readonly { readonly path: GraphPath; readonly source: Endpoint }[];
}

/** The contents of a graph file. */
export interface Graph {
  readonly file: string;
  /** By name: how many instances each has. */
  readonly groups: ReadonlyMap<string, number>;
  /** By rank, then by thread. */
  readonly processes: readonly (readonly GraphInstance[])[];
  readonly blocks: readonly GraphBlock[];
  readonly paths: readonly GraphPath[];
  readonly collectives: readonly GraphCollective[];
}

export const ENDPOINTS = ["A", "B"] as const;

export function opposite(endpoint: Endpoint): Endpoint {
  return endpoint === "A" ? "B" : "A";
}

export function label_of({ group, index }: GraphInstance): string {
  return `${group}[${index}]`;
}
