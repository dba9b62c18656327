// Awaited probes. Each new unexpected message wakes only those that ask for its key.

import { clock_ms } from "../../bootstrap/clock.ts";
import { words } from "../heap/heap.ts";
import { EngineRecord, Link, Op } from "../heap/layout.ts";
import { Wild } from "../state/match_keys.ts";
import type { Matcher } from "../state/matcher.ts";
import { pollers } from "./event_loop.ts";

type Look = () => void;

class Probes {
  private readonly matcher: Matcher;
  private readonly by_key = new Map<string, Set<Look>>();
  private arrivals: number;
  private looked_at = clock_ms();

  constructor(matcher: Matcher) {
    this.matcher = matcher;
    this.arrivals = words[matcher.record + EngineRecord.arrivals];
  }

  add(key: string, look: Look): () => void {
    const looks = this.by_key.get(key) ?? new Set();
    this.by_key.set(key, looks.add(look));
    pollers.add(this.poll);
    return () => {
      looks.delete(look);
      if (looks.size === 0) this.by_key.delete(key);
      if (this.by_key.size > 0) return;
      pollers.delete(this.poll);
      waiting.delete(this.matcher);
    };
  }

  private new_keys(): string[] {
    const { matcher } = this;
    const head = matcher.record + EngineRecord.unexpected;
    const keys = [];
    const is_new = (message: number) =>
      ((words[message + Op.arrival_order] - this.arrivals) | 0) > 0;
    for (let message = words[head]; message !== 0; ) {
      message = words[message + Link.previous];
      if (!is_new(message)) break;
      for (let wild = 0; wild <= Wild.both; wild += Wild.rank) keys.push(key_text(message, wild));
      if (message === words[head]) break;
    }
    this.arrivals = words[matcher.record + EngineRecord.arrivals];
    return keys;
  }

  private readonly poll = (): boolean => {
    const { matcher, by_key } = this;
    const now = clock_ms();
    // Failures, and the matches of a user's own engine, show only by looking.
    const is_due = now > this.looked_at + LOOK_EVERY_MS;
    let keys: string[];
    if (is_due || matcher.freed || matcher.custom !== null || !matcher.lock()) {
      keys = [...by_key.keys()];
    } else {
      keys = this.new_keys();
      matcher.unlock();
    }
    const before = by_key.size;
    for (const key of keys) for (const look of by_key.get(key) ?? []) look();
    if (is_due) this.looked_at = clock_ms();
    return by_key.size < before;
  };
}

const LOOK_EVERY_MS = 100;
const waiting = new Map<Matcher, Probes>();

/** A record's key, with these wildcards added. */
export function key_text(record: number, wild: number): string {
  const key = record + Link.key0;
  const tag = wild & Wild.tag ? "0 0" : `${words[key + 2]} ${words[key + 3]}`;
  return `${(words[key] & ~Wild.masked) | wild} ${wild & Wild.rank ? 0 : words[key + 1]} ${tag}`;
}

/** Calls `look` when a message with this key may have come, until the function that it gives is called. */
export function watch_key(matcher: Matcher, key: string, look: Look): () => void {
  const probes = waiting.get(matcher) ?? new Probes(matcher);
  waiting.set(matcher, probes);
  return probes.add(key, look);
}
