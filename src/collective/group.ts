// The ranks of a team, and the numbering of its collectives.
import { has_no_sender_left, membership, UNNAMED } from "../core/membership/peer_failure.ts";
import { type Call, is_alike, type Prepared } from "./call.ts";
import { Plan } from "./plan.ts";
import { digest, signature_of } from "./signature.ts";

const KEPT_PLANS = 16;

/**
 * The first tag of a team, from what makes it that team. With 52 bits of hash, ranks need no
 * messages to agree on tags that no other team uses at the same time.
 */
export function first_tag(...identity: unknown[]): number {
  return Number(digest(identity).readBigUInt64LE() >> 12n);
}

export class Group {
  /** The job's ranks, by their rank in the team. */
  readonly ranks: readonly number[];
  readonly me: number;
  /** The tag of its first collective. */
  readonly id: number;
  /** The first tag of the team that this one has shrunk from, or its own. */
  readonly origin: number;
  /** The tag of the next collective. */
  next_tag: number;
  readonly #recent: Prepared[] = [];

  constructor(ranks: readonly number[], job_rank: number, tag: number, origin = tag) {
    this.ranks = ranks;
    this.me = ranks.indexOf(job_rank);
    this.origin = origin;
    this.id = this.next_tag = tag;
  }

  /** The member that went first, as others may have left because of it; or -1. */
  first_gone(): number {
    for (const rank of membership.gone_ranks) if (this.ranks.includes(rank)) return rank;
    return -1;
  }

  /** As `first_gone`, but also finds a member of which only the thread has ended. */
  first_lost(): number {
    const gone = this.first_gone();
    return gone >= 0 ? gone : (this.ranks.find(is_lost) ?? -1);
  }

  /** Throws if the buffers do not fit together. */
  prepare(call: Call): Prepared {
    const recent = this.#recent;
    const is_plain = call.counts === undefined && call.recv_counts === undefined;
    for (let index = 0; is_plain && index < recent.length; index++)
      if (is_alike(recent[index].call, call)) return recent[index];
    const plan = new Plan(this.me, this.ranks.length);
    const prepared = { call, plan, signature: signature_of(call, call.planner(plan, call)) };
    plan.seal();
    if (is_plain && recent.unshift(prepared) > KEPT_PLANS) recent.pop();
    return prepared;
  }
}

export function is_lost(rank: number): boolean {
  return has_no_sender_left(rank, UNNAMED);
}
