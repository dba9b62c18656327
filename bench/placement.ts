// A hypervisor can move the two cores at any time. Whether they share a cache changes the cost of a
// short message threefold, so figures of the two placements are never mixed.
import { type Baseline, cache_line } from "./baselines/index.ts";
import { baseline } from "./suite.ts";

export const PLACEMENTS = ["near", "far"] as const;
export type Placement = (typeof PLACEMENTS)[number];

/** A cache line takes less than this between cores that share their last cache. */
const NEAR_US = 0.15;
let bounce: Baseline | undefined;

export function placement_now(): Placement {
  bounce ??= cache_line();
  return baseline(bounce, "pingpong 20000 8")[0].median_us < NEAR_US ? "near" : "far";
}
