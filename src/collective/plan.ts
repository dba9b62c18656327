// What one rank does in a collective, as a list of steps. A plan names places and not buffers, so
// it can be run again. Messages between two ranks match in order, so steps need no tags.
//
// Every plan holds a roll call: a dissemination barrier in which ranks compare their calls. Its
// pattern depends on nothing but the team, so ranks that disagree still meet. Small data rides on
// it. Other data moves between two roll calls: none before all agree, and no rank succeeds unless
// every sender saw its data through.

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
} as const;

export interface Step {
  readonly act: number;
  /** A rank of the team; in a roll call, the distance to it. */
  readonly peer: number;
  readonly target: Span;
  readonly source: Span;
  /** The right operand of a combination. */
  readonly right: Span;
}

/** The most that a message of the roll call carries. */
export const RIDE_BYTES = 8192;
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

export class Plan {
  /** This rank and the number of ranks, in the team. */
  readonly me: number;
  readonly n: number;
  steps: Step[] = [];
  scratch_bytes = 0;
  /** The most that rides on one message. */
  ride_bytes = 0;
  #rides = false;

  constructor(me: number, n: number) {
    this.me = me;
    this.n = n;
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
    this.steps.push({ act, peer, target, source, right });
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
    this.#rides = largest <= RIDE_BYTES;
    const distances = [];
    for (let distance = 1; distance < this.n; distance *= 2) distances.push(distance);
    return distances;
  }

  /** Sends to the rank so far ahead, and receives from the one as far behind. */
  relay(distance: number, source?: Span, target?: Span): void {
    if (!this.#rides) {
      this.exchange(this.shifted(distance), source, this.shifted(-distance), target);
      return;
    }
    this.ride_bytes = Math.max(this.ride_bytes, source?.size ?? 0, target?.size ?? 0);
    this.#add(Act.call, distance, NOWHERE, source ?? NOWHERE);
    this.#add(Act.answer, distance, target ?? NOWHERE, NOWHERE);
  }

  roll_call(): void {
    for (const distance of this.rounds(0)) this.relay(distance);
  }

  /** Adds the roll calls, unless the data rides on one. */
  seal(): void {
    if (this.#rides) return;
    this.wait();
    const work = this.steps;
    this.steps = [];
    this.roll_call();
    this.steps = [...this.steps, ...work, ...this.steps];
  }
}
