// The actors that live on one worker, and the order of the calls that it makes to any actor.
import * as lci from "../index.ts";
import type { Job } from "./job.ts";

interface Resident {
  /** Undefined once it is disposed. */
  instance: object | undefined;
  /** The call whose turn it is. */
  current: Job | undefined;
  readonly calls: lci.idiom.Deque<Job>;
}

export class ActorTable {
  readonly #residents = new Map<string, Resident>();
  /** By actor: this worker's last call that waits for arguments. Later calls wait for it. */
  readonly delayed = new Map<string, Promise<unknown>>();
  /** How many actors this worker has placed in turn. */
  placed = 0;

  add(key: string, instance: object): void {
    this.#residents.set(key, { instance, current: undefined, calls: new lci.idiom.Deque() });
  }

  instance_of(key: string): object | undefined {
    return this.#residents.get(key)?.instance;
  }

  remove(key: string): void {
    const resident = this.#residents.get(key);
    if (resident !== undefined) resident.instance = undefined;
  }

  /** False if the call must wait for its turn; `end_turn` then gives it back. */
  take_turn(job: Job): boolean {
    const resident = this.#residents.get(job.actor as string);
    if (resident === undefined) return true;
    resident.current ??= job;
    if (resident.current !== job) resident.calls.push(job);
    return resident.current === job;
  }

  /** Gives the call that is next. */
  end_turn(job: Job): Job | undefined {
    const resident = this.#residents.get(job.actor as string);
    if (resident?.current !== job) return undefined;
    resident.current = resident.calls.length > 0 ? resident.calls.shift() : undefined;
    if (resident.current === undefined && resident.instance === undefined)
      this.#residents.delete(job.actor as string);
    return resident.current;
  }

  /** The calls that wait for their turn, each with the call whose turn it is. */
  *blocked(): Generator<[call: Job, current: Job]> {
    for (const { calls, current } of this.#residents.values())
      for (const call of items_of(calls)) yield [call, current as Job];
  }

  close(): void {
    this.#residents.clear();
  }
}

/** A deque has no iterator, so this turns it round once. */
export function items_of<T>(deque: lci.idiom.Deque<T>): T[] {
  const items = Array.from({ length: deque.length }, () => deque.shift());
  for (const item of items) deque.push(item);
  return items;
}
