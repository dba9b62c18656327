// The ranks of a team, and the numbering of its collectives.

import type { LciError } from "../../ffi/errors.ts";
import { current_job } from "../core/heap/thread.ts";
import { has_no_sender_left, membership, UNNAMED } from "../core/membership/peer_failure.ts";
import { type Call, has_lists, is_alike, type Prepared } from "./call.ts";
import type { Hosts } from "./plan.ts";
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

/** A member of a team. One with the thread `UNNAMED` is the thread of this one's index. */
export interface Member {
  rank: number;
  thread: number;
}

export const members_of = (ranks: readonly number[]): Member[] =>
  ranks.map((rank) => ({ rank, thread: UNNAMED }));

export const is_lost = ({ rank, thread }: Member): boolean => has_no_sender_left(rank, thread);

function hosts_of(ranks: readonly number[]): Hosts | null {
  const job = current_job("a collective");
  const by_host = new Map<number, number[]>();
  for (const [member, rank] of job.one_host ? [] : ranks.entries()) {
    const host = by_host.get(job.host_of(rank)) ?? [];
    host.push(member);
    by_host.set(job.host_of(rank), host);
  }
  return by_host.size > 1 && by_host.size < ranks.length ? [...by_host.values()] : null;
}

/** Keeps the collectives of a team from starting. */
export interface Hold {
  on_turn(): void;
  /** Each lets a collective go on, or fails it. */
  readonly resumers: ((error?: LciError) => void)[];
}

export class Group {
  /** By their rank in the team. */
  readonly members: readonly Member[];
  readonly ranks: readonly number[];
  readonly me: number;
  /** Whether its members name their threads. */
  readonly is_of_workers: boolean;
  /** The tag of its first collective. */
  readonly id: number;
  /** The first tag of the team that this one has shrunk from, or its own. */
  readonly origin: number;
  /** The tag of the next collective. */
  next_tag: number;
  hold: Hold | null = null;
  readonly #hosts: Hosts | null;
  readonly #recent: Prepared[] = [];

  constructor(members: readonly Member[], tag: number, origin = tag) {
    const job = current_job("a collective");
    this.members = members;
    this.ranks = members.map(({ rank }) => rank);
    this.me = members.findIndex(
      ({ rank, thread }) => rank === job.rank && (thread === UNNAMED || thread === job.thread),
    );
    this.is_of_workers = members[0].thread !== UNNAMED;
    this.origin = origin;
    this.id = this.next_tag = tag;
    this.#hosts = hosts_of(this.ranks);
  }

  /** The member that went first, as others may have left because of it; or -1. */
  first_gone(): number {
    for (const rank of membership.gone_ranks) if (this.ranks.includes(rank)) return rank;
    return -1;
  }

  /** As `first_gone`, but also finds a member of which only the thread has ended. */
  first_lost(): number {
    const gone = this.first_gone();
    return gone >= 0 ? gone : (this.members.find(is_lost)?.rank ?? -1);
  }

  /** Throws if the buffers do not fit together. */
  prepare(call: Call): Prepared {
    const recent = this.#recent;
    const is_plain = !has_lists(call);
    for (let index = 0; is_plain && index < recent.length; index++)
      if (is_alike(recent[index].call, call)) return recent[index];
    const plan = new Plan(this.me, this.ranks.length, this.#hosts);
    const prepared = { call, plan, signature: signature_of(call, call.planner(plan, call)) };
    plan.seal();
    if (is_plain && recent.unshift(prepared) > KEPT_PLANS) recent.pop();
    return prepared;
  }
}
