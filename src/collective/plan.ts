// What one rank does in a collective, as a list of steps. A plan names places and not buffers, so
// it can be run again. Messages between two ranks match in order, so steps need no tags.
//
// Every plan holds a roll call: a barrier in which ranks compare their calls. Its pattern depends on
// nothing but the team, so ranks that disagree still meet. It is a dissemination; across hosts, among one
// leader for each host. Small data piggybacks on it. Other data moves between two roll calls: none
// before all agree, and no rank succeeds unless every sender saw its data through.

export const Space = { send: 0, recv: 1, scratch: 2 } as const;

/** Some bytes of a space. */
export interface Span {
  readonly space: number;
  readonly offset: number;
  readonly size: number;
}

export const Act = {
  call: 0,
  answer: 1,
  send: 2,
  receive: 3,
  wait: 4,
  copy: 5,
  combine: 6,
  /** Ends a roll call. */
  verdict: 7,
} as const;

export interface Step {
  readonly act: number;
  /** A rank of the team. A call or an answer with -1 has no message. */
  readonly peer: number;
  readonly target: Span;
  readonly source: Span;
  /** The right operand of a combination. */
  readonly right: Span;
}

/** The most that a message of the roll call carries. */
export const PIGGYBACK_BYTES = 8192;
export const NOWHERE: Span = { space: Space.scratch, offset: 0, size: 0 };
const ALIGNMENT = 16;

export function part(span: Span, offset: number, size: number): Span {
  return { space: span.space, offset: span.offset + offset, size };
}

export function total(sizes: readonly number[]): number {
  return sizes.reduce((sum, size) => sum + size, 0);
}

export function sizes_of(spans: readonly Span[]): number[] {
  return spans.map(({ size }) => size);
}

/** Consecutive parts of these sizes. */
export function cut(span: Span, sizes: readonly number[]): Span[] {
  let end = 0;
  return sizes.map((size) => {
    end += size;
    return part(span, end - size, size);
  });
}

/** Parts of whole elements, as equal as can be. */
export function cut_evenly(span: Span, parts: number, unit: number): Span[] {
  const count = span.size / unit;
  const size_of = (index: number) => Math.floor(count / parts) + Number(index < count % parts);
  return cut(
    span,
    Array.from({ length: parts }, (_, index) => size_of(index) * unit),
  );
}

/** Consecutive spans as one. */
export function joined(spans: readonly Span[]): Span {
  return part(spans[0], 0, total(sizes_of(spans)));
}

export function is_same(a: Span, b: Span): boolean {
  return a.space === b.space && a.offset === b.offset;
}

/** The ranks of a team by host, each host's in order; the first is its leader. */
export type Hosts = readonly (readonly number[])[];

/** What piggybacks on a roll call across hosts. */
export interface Piggyback {
  /** A member's data for its leader; at the leader, where that goes. */
  up(member: number): Span | undefined;
  /** At the leader, once it has that. */
  after_up?(member: number): void;
  /** Adds the rounds among the leaders. */
  across(): void;
  /** The leader's data for a member; at the member, where that goes. */
  down(member: number): Span | undefined;
}

export class Plan {
  /** This rank and the number of ranks: in the team, or in the part that `among` has chosen. */
  me: number;
  n: number;
  /** Null unless the team has several hosts, and one of them several ranks. */
  readonly hosts: Hosts | null;
  steps: Step[] = [];
  scratch_bytes = 0;
  /** The most that piggybacks on one message. */
  piggyback_bytes = 0;
  #members: readonly number[] | null = null;
  #may_piggyback: boolean;
  #piggybacks = false;

  constructor(me: number, n: number, hosts: Hosts | null) {
    this.me = me;
    this.n = n;
    this.hosts = hosts;
    this.#may_piggyback = hosts === null;
  }

  /** Adds the steps of an algorithm for some of the team's ranks, if this is one of them. */
  among(members: readonly number[], algorithm: () => void): void {
    const { me, n } = this;
    if (!members.includes(me)) return;
    [this.me, this.n, this.#members] = [members.indexOf(me), members.length, members];
    algorithm();
    [this.me, this.n, this.#members] = [me, n, null];
  }

  /** The rank so many places further round the team. */
  shifted(places: number): number {
    return (((this.me + places) % this.n) + this.n) % this.n;
  }

  scratch(size: number): Span {
    const offset = this.scratch_bytes;
    this.scratch_bytes += Math.ceil(size / ALIGNMENT) * ALIGNMENT;
    return { space: Space.scratch, offset, size };
  }

  #add(act: number, peer: number, target: Span, source: Span, right = NOWHERE): void {
    this.steps.push({ act, peer: this.#members?.[peer] ?? peer, target, source, right });
  }

  send(peer: number, source: Span): void {
    this.#add(Act.send, peer, NOWHERE, source);
  }

  receive(peer: number, target: Span): void {
    this.#add(Act.receive, peer, target, NOWHERE);
  }

  /** Waits for all sends and receives so far. */
  wait(): void {
    this.#add(Act.wait, 0, NOWHERE, NOWHERE);
  }

  /** Sends and receives, either of which may be left out, and waits for both. */
  exchange(to: number, source: Span | undefined, from: number, target: Span | undefined): void {
    if (source !== undefined) this.send(to, source);
    if (target !== undefined) this.receive(from, target);
    this.wait();
  }

  copy(target: Span, source: Span): void {
    if (source.size > 0 && !is_same(target, source)) this.#add(Act.copy, 0, target, source);
  }

  /** `left` is from the lower ranks. The target is one of the operands, or apart from both. */
  combine(target: Span, left: Span, right: Span): Span {
    if (target.size > 0) this.#add(Act.combine, 0, target, left, right);
    return target;
  }

  /**
   * The distances of a dissemination, for an algorithm whose only messages are one `relay` for each.
   * `largest` bounds those messages, and is the same on every rank.
   */
  rounds(largest: number): number[] {
    this.#piggybacks = this.#may_piggyback && largest <= PIGGYBACK_BYTES;
    const distances = [];
    for (let distance = 1; distance < this.n; distance *= 2) distances.push(distance);
    return distances;
  }

  /** Sends to the rank so far ahead, and receives from the one as far behind. */
  relay(distance: number, source?: Span, target?: Span): void {
    const [to, from] = [this.shifted(distance), this.shifted(-distance)];
    if (this.#piggybacks) this.#round(to, source, from, target);
    else this.exchange(to, source, from, target);
  }

  #round(to: number, source: Span | undefined, from: number, target: Span | undefined): void {
    this.piggyback_bytes = Math.max(this.piggyback_bytes, source?.size ?? 0, target?.size ?? 0);
    this.#add(Act.call, to, NOWHERE, source ?? NOWHERE);
    this.#add(Act.answer, from, target ?? NOWHERE, NOWHERE);
  }

  #disseminate(): void {
    for (const distance of this.rounds(0)) this.relay(distance);
  }

  roll_call(): void {
    if (this.hosts === null) this.#disseminate();
    else
      this.roll_call_by_host(this.hosts, {
        up: () => undefined,
        across: () => this.#disseminate(),
        down: () => undefined,
      });
  }

  roll_call_by_host(hosts: Hosts, data: Piggyback): void {
    const [leader, ...members] = hosts.find((ranks) => ranks.includes(this.me)) as number[];
    if (this.me === leader) {
      for (const member of members) {
        this.#round(-1, undefined, member, data.up(member));
        data.after_up?.(member);
      }
      this.#may_piggyback = true;
      this.among(
        hosts.map(([first]) => first),
        data.across,
      );
      for (const member of members) this.#round(member, data.down(member), -1, undefined);
    } else {
      this.#round(leader, data.up(this.me), leader, data.down(this.me));
    }
    this.#piggybacks = true;
  }

  /** Adds the roll calls, unless the data piggybacks on one. */
  seal(): void {
    if (this.#piggybacks) {
      this.#add(Act.verdict, 0, NOWHERE, NOWHERE);
      return;
    }
    this.wait();
    const work = this.steps;
    this.steps = [];
    this.roll_call();
    this.seal();
    this.steps = [...this.steps, ...work, ...this.steps];
  }
}
