// One end of a path, whatever carries it.

import { writeSync } from "node:fs";
import * as lci from "../index.ts";
import { List } from "../layer/list.ts";
import { on_finalised } from "../layer/state.ts";
import { type Pause, run_steps, type Steps } from "../layer/steps.ts";
import { NO_LIMITS, type Notifier } from "../layer/waiter.ts";
import type { Inbox } from "./inbox.ts";
import type { Interconnect } from "./interconnect.ts";
import { type Endpoint, type PathSettings, SETTINGS, type Topic } from "./settings.ts";

/** Where a message lies in its receive buffer, in bytes. */
export interface PathMessage {
  readonly size: number;
  readonly offset: number;
}

/** The size of a buffer that the library allocates, or memory of the user's. */
export type PathBuffer = number | lci.LciBuffer;

/** What a path is made from. */
export interface Plan {
  link: Interconnect;
  endpoint: Endpoint;
  settings: PathSettings;
  labels?: lci.idiom.Labels;
  send_buffers: readonly PathBuffer[];
  recv_buffers: readonly PathBuffer[];
}

const NO_BYTES = new Uint8Array(0);
const SETTING_NAMES = Object.keys(SETTINGS) as (keyof PathSettings)[];

/** The `slice` of a `Buffer` does not copy. */
function plain(bytes: Uint8Array): Uint8Array {
  if (bytes.constructor === Uint8Array) return bytes;
  return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** One end of a path, from `path_create`. `using` destroys it without waiting for the other end. */
export abstract class Path
  extends lci.idiom.resource_with<PathSettings>(...SETTING_NAMES)
  implements Disposable
{
  /** The interconnect string. */
  readonly interconnect: string;
  /** Which end this is. */
  readonly endpoint: Endpoint;
  /** What `path_send` sends from. */
  readonly send_buffers: readonly Uint8Array[] = [];
  /** Where messages arrive. */
  readonly recv_buffers: readonly Uint8Array[] = [];
  /** @internal */
  readonly _settings: PathSettings;
  /** @internal */
  readonly _logs_transfers: boolean;
  /** @internal By receive buffer. */
  readonly _inboxes: Inbox[] = [];
  /** @internal The sizes of the other end's receive buffers, if it has said them. */
  _capacities: readonly number[] = [];
  /** @internal By buffer: 1 from a non-blocking send until its test. */
  readonly _untested: Uint8Array;
  /** @internal The sends that wait to start, in order. */
  readonly _send_queue = new List<object>();
  /** @internal Why nothing more can be sent. What has arrived can still be received. */
  _error: lci.LciError | undefined = undefined;
  /** @internal Whether a send that had started has failed. */
  _has_lost_a_send = false;

  /** @internal */
  _route = "";
  /** @internal */
  _peer: { rank: number; thread: number } | null = null;
  /** @internal */
  abstract readonly _notifier: Notifier | undefined;
  readonly #allocated: Uint8Array[] = [];
  readonly #unwatch = on_finalised(() => this._finalise());

  /** @internal */
  constructor({ link, endpoint, settings, labels, send_buffers }: Plan) {
    super(settings, labels);
    this.interconnect = link.text;
    this.endpoint = endpoint;
    this._settings = settings;
    this._logs_transfers = settings.verbosity.some((topic) => topic.startsWith("send_recv"));
    this._untested = new Uint8Array(send_buffers.length);
  }

  /** The transport that really carries the messages, such as `"shm"`, `"ucx:tcp"` or `"udp"`. */
  get route(): string {
    return this._route;
  }

  /** Where the other end is; `null` if it is outside the job. */
  get peer(): { readonly rank: number; readonly thread: number } | null {
    return this._peer && { rank: this._peer.rank, thread: this._peer.thread };
  }

  /** Destroys the path, unless that has been done, without waiting for the other end to do so. */
  override [Symbol.dispose](): void {
    if (!this._freed) run_steps("path_destroy", NO_LIMITS, this._destroy(false));
  }

  /** @internal Sets the path up, and says whether that was done in time. */
  abstract _open(plan: Plan): Steps<boolean>;
  /** @internal Why this kind of path cannot carry a message that fits its buffers, if it cannot. */
  abstract _misplacement(size: number, from: number, to: number): string | undefined;
  /** @internal Says whether the send has started. */
  abstract _start_send(index: number, size: number, from: number, to: number): boolean;
  /** @internal */
  abstract _is_sending(index: number): boolean;
  /** @internal Begins to close, and lets go of what it holds as soon as that is safe. */
  abstract _close(): void;
  /** @internal */
  abstract _is_closed(with_peer: boolean): boolean;

  /** @internal */
  _has_message(index: number): boolean {
    return this._inboxes[index].count > 0;
  }

  /** @internal Needs `_has_message`. */
  _take_message(index: number): PathMessage {
    return this._inboxes[index].take();
  }

  /** @internal Gives a function that puts back the message that was just taken. Undo the latest first. */
  _undoing(index: number, message: PathMessage): () => void {
    return () => this._inboxes[index].put_back(message);
  }

  /** @internal */
  _add_buffers(list: readonly Uint8Array[], buffers: readonly PathBuffer[]): void {
    for (const buffer of buffers) {
      let bytes: Uint8Array = NO_BYTES;
      if (typeof buffer !== "number") bytes = plain(lci.idiom.bytes_of("path_create", buffer));
      else if (buffer > 0) bytes = this._own(lci.alloc_memory(buffer));
      (list as Uint8Array[]).push(bytes);
    }
  }

  /** @internal */
  _own(memory: Uint8Array): Uint8Array {
    this.#allocated.push(memory);
    return memory;
  }

  /** @internal */
  _free_buffers(): void {
    this.#unwatch();
    for (const inbox of this._inboxes) inbox.close();
    for (const memory of this.#allocated.splice(0)) lci.free_memory(memory);
  }

  /** @internal */
  _pause(is_over: () => boolean, ms: number): Pause {
    return {
      is_over,
      ms,
      polling: this._settings.polling,
      notifier: this._notifier,
      rank: this._peer?.rank,
      subject: this,
    };
  }

  /** @internal */
  _log(topic: Topic, text: string): void {
    const { verbosity } = this._settings;
    if (verbosity.includes(topic) || verbosity.includes(`${topic}_more` as Topic))
      console.log(`${this.#title()}: ${text}`);
  }

  #title(): string {
    return lci.idiom.named(`${this.interconnect} (${this.endpoint})`, this._name);
  }

  /** @internal Gives the error to throw, unless the settings make it end the job. */
  _failure(operation: string, code: lci.LciErrorCode, problem: string): lci.LciError {
    const rank = this._peer?.rank;
    const error = new lci.LciError(code, `${this.#title()}: ${problem}`, { operation, rank });
    const { abort_on_failure, verbosity } = this._settings;
    // A call that finds the path destroyed under it is how a reader is stopped.
    if (code !== "LCI_FREED" && code !== "LCI_CANCELLED") {
      if (abort_on_failure || verbosity.includes("errors")) writeSync(2, `${error.message}\n`);
      if (abort_on_failure) lci.abort(1);
    }
    return error;
  }

  /** @internal For a mistake in what a path is made from. */
  _refusal(problem: string): lci.LciError {
    return this._failure("path_create", "LCI_INVALID_ARGUMENT", problem);
  }

  /** @internal Throws if the path has failed or is destroyed. */
  _verify(operation: string): void {
    if (this._freed)
      throw this._failure(operation, "LCI_FREED", "it is destroyed; create a new path");
    if (this._error) throw this._failure(operation, this._error.code, this._error.message);
  }

  /** @internal Leaves the path good only for destroying. */
  _break(code: lci.LciErrorCode, problem: string): void {
    this._error ??= new lci.LciError(code, problem);
    this._notifier?.notify();
  }

  /** @internal */
  _finalise(): void {
    this._freed = true;
    this._break("LCI_CANCELLED", "the runtime was finalised first");
  }

  /** @internal */
  _abandon(): void {
    if (this._freed) return;
    this._freed = true;
    this._break("LCI_FREED", "it is destroyed");
    this._close();
  }

  /** @internal */
  *_create(plan: Plan): Steps<this> {
    this._log("create_destroy", "creating");
    let is_open = false;
    try {
      const in_time = yield* this._open(plan);
      // The other end may have sent its messages and gone by now.
      is_open = in_time && this._route !== "";
      if (!is_open) this._verify("path_create");
    } finally {
      if (!is_open) this._abandon();
    }
    if (!is_open) {
      const problem = `it was not ready within ${this._settings.create_timeout} ms`;
      const remedy = "see that the other end has the same interconnect and the other endpoint";
      throw this._failure("path_create", "LCI_TIMEOUT", `${problem}; ${remedy}`);
    }
    const sizes = (list: readonly Uint8Array[]) =>
      list.map(({ length }) => length).join(" ") || "-";
    this._log("create_destroy", `created, over ${this._route}`);
    this._log(
      "create_destroy_more",
      `send buffers ${sizes(this.send_buffers)}, receive buffers ${sizes(this.recv_buffers)}`,
    );
    return this;
  }

  /** @internal */
  *_destroy(with_peer: boolean): Steps<void> {
    const { destroy_timeout } = this._settings;
    // An end that has only heard the other's close still owes its own.
    const is_sound = (this._error?.code ?? "LCI_PEER_FAILED") === "LCI_PEER_FAILED";
    this._log("create_destroy", "destroying");
    this._abandon();
    const is_closed = () => this._is_closed(with_peer);
    if (is_sound && !(yield this._pause(is_closed, destroy_timeout))) {
      const problem = `the other end did not close within ${destroy_timeout} ms`;
      throw this._failure(
        "path_destroy",
        "LCI_TIMEOUT",
        `${problem}; this end is destroyed anyway`,
      );
    }
    this._log("create_destroy_more", is_sound ? "destroyed" : "destroyed, without the other end");
  }
}
