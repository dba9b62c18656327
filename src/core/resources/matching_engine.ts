import { LciError } from "../../../ffi/errors.ts";
import type { Attributes } from "../base/attributes.ts";
import { Failure } from "../base/failure.ts";
import { invalid } from "../base/param.ts";
import type { Labels } from "../base/resource.ts";
import { resource_with } from "../base/resource.ts";
import { LibraryIds } from "../base/wire.ts";
import { is_programs_id } from "../heap/allocator.ts";
import { give_record, words } from "../heap/heap.ts";
import { Entry, Op } from "../heap/layout.ts";
import { add_user, drop_user } from "../heap/lock.ts";
import { current_job, job_state } from "../heap/thread.ts";
import { add_engine, count_dropped, engines, remove_route } from "../receive/registry.ts";
import { refuse } from "../receive/tag_match.ts";
import { cancel_receive } from "../send/cancel.ts";
import { type KeyFunction, Matcher } from "../state/matcher.ts";
import type { Request } from "../state/request.ts";
import { live_requests, open_to_others, own_request } from "../state/request.ts";
import { custom_store, type MatchEntry } from "./custom_matching.ts";

/** The attributes of a matching engine. */
export interface MatchingEngineAttributes extends Pick<Attributes, "matching_engine_type"> {
  shared: boolean;
  /** Names the engine in its thread. A send goes to the engine with the same `uid` at its target. */
  uid: number;
  key_fn: KeyFunction | undefined;
}

/** Ids count up to here; those from here on are only ever chosen. */
export const FIRST_CHOSEN_UID = LibraryIds.first;
export const MAX_UID = LibraryIds.last;
/** Those above are for the engines of the core itself. */
export const MAX_CHOSEN_UID = MAX_UID - 256;
/** A full id has 12 bits for the thread. Higher indices, such as the library's own, share the last. */
const MAX_SHARING_THREAD = 4093;

/** This thread's engines, attached ones too. */
export const live_engines = new Set<MatchingEngine>();
const uids = job_state(() => ({ next: 0, taken: new Set<number>() }));

/** Tells a shared engine from the engines of the thread that attaches it. */
function full_id(thread: number, uid: number): number {
  return uid | ((Math.min(thread, MAX_SHARING_THREAD + 1) + 1) << 20);
}

function take_uid(chosen: number | undefined): number {
  const is_taken = (uid: number) => uids.taken.has(uid);
  if (chosen !== undefined && is_taken(chosen))
    throw invalid("alloc_matching_engine", `the uid ${chosen} is in use`);
  while (chosen === undefined && is_taken(uids.next)) uids.next++;
  if (chosen === undefined && uids.next >= FIRST_CHOSEN_UID) {
    throw new LciError(
      "LCI_LIMIT",
      `a thread can allocate ${FIRST_CHOSEN_UID} matching engines; reuse them`,
    );
  }
  const uid = chosen ?? uids.next++;
  uids.taken.add(uid);
  return uid;
}

/** Those that this thread has posted through this matcher, oldest first. */
function waiting_receives(matcher: Matcher): Request[] {
  // The lists of an engine that is broken cannot be trusted.
  const is_sound = matcher.lock();
  const requests = is_sound
    ? matcher.receives().flatMap((op) => own_request(op) ?? [])
    : live_requests();
  if (is_sound) matcher.unlock();
  return requests
    .filter((request) => request.matcher === matcher)
    .sort((a, b) => (words[a.op + Op.post_order] - words[b.op + Op.post_order]) | 0);
}

/** @internal All that a thread needs in order to use a shared engine. */
export interface EngineOrigin {
  record: number;
  attributes: MatchingEngineAttributes;
  id: number;
  full_id: number;
}

/**
 * Matches sends with receives. To match by rules of your own, extend this class and override `add`,
 * `find` and `remove`, which by themselves keep a list in order. They must not call the library.
 */
export class MatchingEngine extends resource_with<MatchingEngineAttributes>(
  "matching_engine_type",
  "shared",
  "uid",
  "key_fn",
) {
  /** @internal */
  readonly _matcher: Matcher;
  /** @internal */
  readonly _owned: boolean;
  readonly #entries = new Set<MatchEntry>();

  constructor(attributes?: Partial<Pick<MatchingEngineAttributes, "uid" | "key_fn">>);
  /** @internal */
  constructor(attributes: Partial<MatchingEngineAttributes>, attached?: EngineOrigin);
  constructor(attributes: Partial<MatchingEngineAttributes> = {}, attached?: EngineOrigin) {
    const { thread } = current_job("alloc_matching_engine");
    const { matching_engine_type = "map", shared = false, key_fn } = attributes;
    const is_custom = new.target !== MatchingEngine;
    if (shared && (key_fn !== undefined || is_custom)) {
      throw invalid(
        "alloc_matching_engine",
        "functions cannot cross threads, so a shared engine has no key_fn or methods of its own",
      );
    }
    if (shared && !attached && thread > MAX_SHARING_THREAD) {
      throw new LciError(
        "LCI_LIMIT",
        `only threads up to ${MAX_SHARING_THREAD} can allocate shared matching engines`,
      );
    }
    const uid = attached ? (attributes.uid ?? 0) : take_uid(attributes.uid);
    super({ matching_engine_type, shared, uid, key_fn });
    this._owned = !attached;
    this._matcher = attached
      ? new Matcher(attached.record, true)
      : Matcher.create(matching_engine_type === "queue", shared);
    this._matcher.full_id = attached?.full_id ?? full_id(thread, uid);
    this._matcher.id = attached?.id ?? (shared ? this._matcher.full_id : uid);
    this._matcher.key_fn = key_fn;
    this._matcher.is_internal = uid >= FIRST_CHOSEN_UID;
    this._matcher.asks_allocator = is_programs_id(uid);
    live_engines.add(this);
    if (is_custom) {
      this._matcher.custom = custom_store(this);
      this._matcher.is_mapped = false;
      // Its own fields are not ready yet, so messages that wait for it come with the next progress.
      this._open(false);
    }
  }

  /** Keeps an entry that found no partner. */
  add(entry: MatchEntry): void {
    this.#entries.add(entry);
  }

  /** The kept entry of the other side that this one matches, or `null`. Changes nothing. */
  find(entry: MatchEntry): MatchEntry | null {
    for (const kept of this.#entries) if (kept.matches(entry)) return kept;
    return null;
  }

  /** Forgets a kept entry, which has matched or was cancelled. */
  remove(entry: MatchEntry): void {
    this.#entries.delete(entry);
  }

  /** @internal */
  override _label(labels: Labels): this {
    this._matcher.name = labels.name ?? "";
    return super._label(labels);
  }

  /** @internal Lets messages reach it. */
  _open(first = true): this {
    if (this._owned) add_engine(this._attributes.uid, this._matcher, first);
    add_engine(this._matcher.full_id, this._matcher, first);
    return this;
  }

  /** @internal For the default engine of a device that is shared. Its messages keep their id. */
  _make_shared(): void {
    const matcher = this._matcher;
    if (matcher.shared) return;
    for (const request of waiting_receives(matcher)) open_to_others(request);
    matcher.shared = this._attributes.shared = true;
  }

  /** @internal */
  _origin(): EngineOrigin {
    const { record, full_id } = this._matcher;
    return { record, attributes: this._attributes, id: full_id, full_id };
  }

  /** @internal Undefined if it is gone. */
  static _attach(origin: EngineOrigin): MatchingEngine | undefined {
    return add_user(origin.record) ? new MatchingEngine(origin.attributes, origin) : undefined;
  }

  /** @internal */
  override _free(): void {
    this._end(Failure.freed);
  }

  /** @internal */
  _end(failure: number): void {
    if (this._freed) return;
    this._freed = true;
    const matcher = this._matcher;
    live_engines.delete(this);
    matcher.freed = true;
    matcher.is_mapped = false;
    if (this._owned) uids.taken.delete(this._attributes.uid);
    for (const id of [this._attributes.uid, matcher.full_id])
      if (engines.get(id) === matcher) remove_route(Entry.engine, id);
    for (const request of waiting_receives(matcher)) cancel_receive(request, failure);
    if (matcher.shared && !drop_user(matcher.record)) return;
    for (const message of matcher.close()) {
      if (failure === Failure.finalised && !matcher.is_internal) count_dropped(message);
      refuse(message);
    }
    if (!matcher.shared) give_record(matcher.record);
  }
}
