// A binomial tree in which every subtree is a run of consecutive ranks, whichever is the root. So
// data needs no rotation, and operands keep their order.
import type { Plan } from "../plan.ts";

/** The ranks from `first` to before `end`, and the one that speaks for them. */
export interface Branch {
  rank: number;
  first: number;
  end: number;
}

export interface Place {
  /** -1 at the root. */
  parent: number;
  own: Branch;
  /** The smallest first. */
  children: Branch[];
}

export function place_in_tree({ me, n }: Plan, root: number): Place {
  const branch = (start: number, length: number): Branch => {
    const end = Math.min(start + length, n);
    return { rank: root >= start && root < end ? root : start, first: start, end };
  };
  const children: Branch[] = [];
  for (let length = 1; length < n; length *= 2) {
    const first = me - (me % length);
    const sibling = branch(first ^ length, length);
    if (sibling.first >= n) continue;
    const parent = branch(first & ~length, 2 * length).rank;
    if (parent !== me) return { parent, own: branch(first, length), children };
    children.push(sibling);
  }
  return { parent: -1, own: branch(0, n), children };
}
