// The values behind refs: those that this worker holds, and its copies of those that it has read.
import * as lci from "../index.ts";
import { Future } from "./future.ts";
import { ADDRESS, type Address, Handle, handle_makers } from "./handles.ts";
import { ANYWHERE } from "./job.ts";
import { Kind } from "./messages.ts";
import { is_ref, type PackedValue, size_of } from "./packed_value.ts";
import type { Worker } from "./worker.ts";

/** A value that stays on one worker. A task that gets it as an argument sees the value. */
export class Ref<T = unknown> extends Handle implements Disposable {
  /** @internal */
  readonly _worker: Worker;
  /** Only carries the types. */
  declare readonly types?: { value: T };

  /** @internal */
  constructor(worker: Worker, address: Address) {
    super(address);
    this._worker = worker;
  }

  /** The rank that holds the value. */
  get rank(): number {
    return this._worker.roster.rank_of(this[ADDRESS][2]);
  }

  /** Frees the value everywhere, once the tasks that this thread has given it to have ended. */
  [Symbol.dispose](): void {
    this._worker.objects.dispose(this[ADDRESS]);
  }
}

handle_makers.set("ref", (worker, address) => new Ref(worker, address));

interface Entry {
  value: PackedValue;
  holder: number;
  /** The workers that have a copy. */
  readers: number[];
}

export class ObjectStore {
  readonly #worker: Worker;
  readonly #entries = new Map<string, Entry>();
  readonly #fetches = new Map<string, { holder: number; arrival: Future<void> }>();
  /** The refs among the arguments of this worker's unfinished spawns. */
  readonly #uses = new Map<string, { count: number; is_disposed: boolean }>();

  constructor(worker: Worker) {
    this.#worker = worker;
  }

  put(value: PackedValue): Ref {
    const [key, holder] = [this.#worker.new_key(), this.#worker.roster.me];
    this.#entries.set(key, { value, holder, readers: [] });
    return new Ref(this.#worker, ["ref", key, holder, size_of(value)]);
  }

  has([, key]: Address): boolean {
    return this.#entries.has(key);
  }

  /** The value must be here. */
  get([, key]: Address): PackedValue {
    return (this.#entries.get(key) as Entry).value;
  }

  /** Brings a value that is not here. Its readers share one request. */
  fetch([, key, holder]: Address): Future<void> {
    const known = this.#fetches.get(key);
    if (known !== undefined) return known.arrival;
    const { roster, messenger, is_over } = this.#worker;
    const arrival = new Future<void>();
    if (is_over || holder === roster.me || !key.startsWith(messenger.run_id))
      arrival._reject(freed());
    else if (roster.lost.has(holder)) arrival._reject(this.#holder_lost(holder));
    else {
      this.#fetches.set(key, { holder, arrival });
      messenger.send(holder, [Kind.fetch, key], true);
    }
    return arrival;
  }

  /** The first of the refs among `args` whose value is not here. It asks for all such. */
  first_missing(args: PackedValue[]): Future<void> | undefined {
    let first: Future<void> | undefined;
    for (const arg of args) {
      if (!is_ref(arg) || this.has(arg.ref)) continue;
      const arrival = this.fetch(arg.ref);
      first ??= arrival;
    }
    return first;
  }

  /** The holder of the largest ref among `args`, or `ANYWHERE`. */
  best_place(args: PackedValue[]): number {
    let [place, most] = [ANYWHERE, -1];
    for (const arg of args) {
      if (!is_ref(arg)) continue;
      const [, , holder, size] = arg.ref;
      if (Number(size) > most && this.#worker.roster.runs_tasks(holder))
        [place, most] = [holder, Number(size)];
    }
    return place;
  }

  /** Keeps a ref that is an argument from being freed by this thread, until `release`. */
  retain(arg: PackedValue): void {
    if (!is_ref(arg)) return;
    const use = this.#uses.get(arg.ref[1]) ?? { count: 0, is_disposed: false };
    use.count++;
    this.#uses.set(arg.ref[1], use);
  }

  release(args: PackedValue[]): void {
    if (this.#uses.size === 0) return;
    for (const arg of args) {
      if (!is_ref(arg)) continue;
      const use = this.#uses.get(arg.ref[1]);
      if (use === undefined || --use.count > 0) continue;
      this.#uses.delete(arg.ref[1]);
      if (use.is_disposed) this.dispose(arg.ref);
    }
  }

  dispose([, key, holder]: Address): void {
    const use = this.#uses.get(key);
    if (use !== undefined) {
      use.is_disposed = true;
      return;
    }
    this.on_free(key);
    if (holder !== this.#worker.roster.me) this.#worker.messenger.send(holder, [Kind.free, key]);
  }

  on_free(key: string): void {
    for (const reader of this.#entries.get(key)?.readers ?? [])
      this.#worker.messenger.send(reader, [Kind.free, key]);
    this.#entries.delete(key);
  }

  on_fetch(reader: number, key: string): void {
    const { messenger } = this.#worker;
    const entry = this.#entries.get(key);
    entry?.readers.push(reader);
    const value = entry && messenger.exported(reader, entry.value);
    messenger.send(reader, [Kind.value, key, entry !== undefined, value], true);
  }

  on_value(holder: number, key: string, exists: boolean, value: PackedValue): void {
    const arrival = this.#fetches.get(key)?.arrival;
    this.#fetches.delete(key);
    if (exists) this.#entries.set(key, { value, holder, readers: [] });
    if (exists) arrival?._resolve(undefined);
    else arrival?._reject(freed());
  }

  /** Copies go too, since nobody could free them any more. */
  on_lost(worker: number): void {
    for (const [key, { holder }] of this.#entries) if (holder === worker) this.#entries.delete(key);
    for (const [key, { holder, arrival }] of this.#fetches) {
      if (holder !== worker) continue;
      this.#fetches.delete(key);
      arrival._reject(this.#holder_lost(holder));
    }
  }

  close(): void {
    this.#entries.clear();
    for (const { arrival } of this.#fetches.values()) arrival._reject(freed());
    this.#fetches.clear();
  }

  #holder_lost(holder: number): lci.LciError {
    return this.#worker.roster.loss_error("fetch_ref", holder, "which held the value, is gone");
  }
}

function freed(): lci.LciError {
  const problem = "the ref has been freed, or belongs to another run or pool";
  return new lci.LciError("LCI_FREED", problem, { operation: "fetch_ref" });
}
