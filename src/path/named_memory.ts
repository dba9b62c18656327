// Blocks of memory that other threads and processes of the host open by name. Whoever wants one asks
// every thread that might own it, and a thread answers once it does.
import { randomUUID } from "node:crypto";
import * as lci from "../index.ts";
import { error_in } from "../layer/errors.ts";
import { define_operation } from "../layer/operation.ts";
import type { ThreadAddress } from "../layer/peers.ts";
import { on_finalised, per_runtime } from "../layer/state.ts";
import { type Steps, stepping } from "../layer/steps.ts";
import {
  ControlChannel,
  HINT_PARAMS,
  type Hint,
  hint_from,
  peers_for,
  Rcomp,
  threads_for,
} from "./control.ts";
import { memory_device } from "./devices.ts";
import { MAX_BYTES } from "./settings.ts";

const { builder_of, check, invalid, LIMIT_PARAMS, param } = lci.idiom;

/** A question stands from `want` until `done`, which an opener sends when it frees its view. */
type ControlMessage = { token: string } & (
  | { kind: "want"; name: string }
  | { kind: "have"; rmr: Uint8Array }
  | { kind: "done" }
);

type Answer = ThreadAddress & { rmr: Uint8Array };

const registry = per_runtime(() => {
  /** By name: this thread's blocks that others can open. */
  const listed = new Map<string, NamedMemory>();
  /** By token: other threads' questions. */
  const wants = new Map<string, { name: string; asker: ThreadAddress; block?: NamedMemory }>();
  /** By token: this thread's questions, and their answers. */
  const answers = new Map<string, Answer[]>();
  const channel = new ControlChannel<ControlMessage>(Rcomp.naming, (message, place) => {
    const { token } = message;
    if (message.kind === "want") {
      wants.set(token, { name: message.name, asker: place });
      answer_wants();
    } else if (message.kind === "done") {
      const block = wants.get(token)?.block;
      wants.delete(token);
      block?._openers.set(place.thread, "closed");
      block?._on_close?.();
    } else {
      answers.get(token)?.push({ ...place, rmr: message.rmr });
    }
  });

  function answer_wants(): void {
    for (const [token, want] of wants) {
      const block = listed.get(want.name);
      if (block === undefined || want.block !== undefined) continue;
      want.block = block;
      const { thread } = want.asker;
      block._openers.set(thread, block._openers.has(thread) ? "reopened" : "open");
      channel.send(want.asker, { kind: "have", token, rmr: block._rmr.pack() });
    }
  }

  return { listed, opened: new Set<NamedMemory>(), answers, channel, answer_wants };
});

/** A named block of memory, or a view of another thread's. It works with `using`. */
export class NamedMemory extends lci.idiom.resource_with<{ size: number }>("size") {
  /** What it is opened by. */
  readonly name: string;
  /** The memory itself. It reads as zeros once the block or this view is freed. */
  readonly bytes: Uint8Array;
  /** @internal */
  readonly _rmr: lci.Rmr;
  /** @internal For a graph's block: the threads that have opened it, and what to do when one closes it. */
  readonly _openers = new Map<number, "open" | "closed" | "reopened">();
  /** @internal */
  _on_close: (() => void) | undefined = undefined;
  readonly #release: () => void;
  readonly #unwatch = on_finalised(() => (this._freed = true));

  /** @internal */
  constructor(name: string, bytes: Uint8Array, rmr: lci.Rmr, release: () => void) {
    super({ size: bytes.length }, { name });
    this.name = name;
    this.bytes = bytes;
    this._rmr = rmr;
    this.#release = release;
  }

  /** @internal */
  override _free(): void {
    this.#unwatch();
    this.#release();
  }
}

/** For bytes in a view of another thread's block, which only the owner's region lets others map. */
export function origin_of(bytes: Uint8Array): { rmr: lci.Rmr; start: number } | undefined {
  const block = [...registry().opened].find((opened) => opened.bytes.buffer === bytes.buffer);
  return block && { rmr: block._rmr, start: bytes.byteOffset - block.bytes.byteOffset };
}

export function allocate_block(
  name: string,
  size: number,
  own?: { bytes: Uint8Array; free(): void },
): NamedMemory {
  const { listed } = registry();
  listed.get(name)?.[Symbol.dispose]();
  const bytes = own?.bytes ?? lci.alloc_memory(size);
  const region = lci.register_memory_x(bytes).device(memory_device())();
  const block = new NamedMemory(name, bytes, lci.get_rmr(region), () => {
    listed.delete(name);
    region[Symbol.dispose]();
    if (own) own.free();
    else lci.free_memory(bytes);
  });
  list_block(block, true);
  return block;
}

/** Whoever asks for a block that is not listed waits, as if there were none. */
export function list_block(block: NamedMemory, is_listed: boolean): void {
  const { listed, answer_wants } = registry();
  if (is_listed) listed.set(block.name, block);
  else listed.delete(block.name);
  answer_wants();
}

export function* open_block(
  operation: string,
  name: string,
  hint: Hint,
  unmapped?: Uint8Array,
): Steps<NamedMemory> {
  const { channel, answers, opened } = registry();
  const token = randomUUID();
  const asked = threads_for(hint);
  const is_owner = ({ rank, thread }: ThreadAddress) =>
    rank === owner?.rank && thread === owner.thread;
  let owner: ThreadAddress | undefined;
  let loss: lci.LciError | undefined;
  const heard: Answer[] = [];
  answers.set(token, heard);
  const stop_watching =
    asked.length === 1
      ? lci.idiom.watch_peer(asked[0].rank, asked[0].thread, (why) => (loss = why))
      : null;
  try {
    for (const place of asked) channel.send(place, { kind: "want", token, name });
    yield {
      is_over: () => heard.length > 0 || loss !== undefined,
      rank: hint.rank,
      peers: () => peers_for(hint),
    };
    const [answer] = heard;
    if (answer === undefined) throw error_in(operation, loss as lci.LciError);
    const rmr = lci.unpack_rmr(answer.rmr);
    const bytes = lci.map_rmr_x(rmr).device(memory_device())();
    // The owner may have freed the block since it answered. If not, it gives the same answer again.
    if (bytes === null && !(unmapped && Buffer.compare(unmapped, answer.rmr) === 0))
      return yield* open_block(operation, name, hint, answer.rmr);
    if (bytes === null)
      throw invalid(operation, `"${name}" belongs to rank ${answer.rank}, on another host`);
    const block: NamedMemory = new NamedMemory(name, bytes, rmr, () => {
      opened.delete(block);
      channel.send(answer, { kind: "done", token });
      lci.free_memory(bytes);
    });
    opened.add(block);
    owner = answer;
    return block;
  } finally {
    stop_watching?.();
    answers.delete(token);
    for (const place of asked) if (!is_owner(place)) channel.send(place, { kind: "done", token });
  }
}

/** The block's name, which is the whole job's. */
const name = param.required<[name: string]>({
  accepts: (value) => typeof value === "string" && value.length > 0 && value.length <= 255,
  expected: "a string of 1 to 255 characters",
});
const OPENING = { name, ...HINT_PARAMS, ...LIMIT_PARAMS };

/** Allocates zeroed memory for others to open. An earlier block of this thread and name is freed. */
export const alloc_named_memory = define_operation("alloc_named_memory", {
  params: {
    name,
    /** In bytes. */
    size: param.required<[size: number]>(check.integer(1, MAX_BYTES)),
    user_context: lci.idiom.LABELS.user_context,
  },
  positional: ["name", "size"],
  run: (args) => allocate_block(args.name, args.size)._label(args),
});
/** Waits for a thread of this host to have the block, and to progress, and gives a view of it. */
export const open_named_memory = define_operation("open_named_memory", {
  params: OPENING,
  positional: ["name"],
  ...stepping<typeof OPENING, NamedMemory>("open_named_memory", (args) =>
    open_block("open_named_memory", args.name, hint_from("open_named_memory", args)),
  ),
});
/** Frees a block, for all who have it open, or a view of one. Destroy the paths that use it first. */
export const free_named_memory = define_operation("free_named_memory", {
  params: {
    /** From `alloc_named_memory` or `open_named_memory`. */
    memory: param.required<[memory: NamedMemory]>(check.instance(NamedMemory, "named memory")),
  },
  positional: ["memory"],
  run({ memory }): void {
    if (memory._freed)
      throw new lci.LciError("LCI_FREED", `"${memory.name}" is freed already`, {
        operation: "free_named_memory",
      });
    memory[Symbol.dispose]();
  },
});

/** The builder of {@link alloc_named_memory}. */
export const alloc_named_memory_x = builder_of(alloc_named_memory);
/** The builder of {@link open_named_memory}. */
export const open_named_memory_x = builder_of(open_named_memory);
/** The builder of {@link free_named_memory}. */
export const free_named_memory_x = builder_of(free_named_memory);
