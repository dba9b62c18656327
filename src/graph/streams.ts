// Streams: deferred operations and graphs that run one after another.
import * as lci from "../index.ts";
import { limit_error } from "../layer/errors.ts";
import { COMPLETION_PARAMS } from "../layer/operation.ts";
import type { Waiter } from "../layer/waiter.ts";
import type { Failure } from "./define/model.ts";
import { TOKEN_PARAMS } from "./define/tokens.ts";
import { offloader_here } from "./offload/offloader.ts";
import { completing, ender } from "./run/completion.ts";
import type { Runner, StreamId } from "./run/executor.ts";
import { executor_here, OFFLOAD_PARAMS, type Submission, submit } from "./run/jobs.ts";
import type { Plan } from "./run/plan.ts";

const { builder_of, check, define_operation, LIMIT_PARAMS, param } = lci.idiom;

/** How long freeing a stream lets it finish. */
const FREE_TIMEOUT_MS = 1000;

interface Sync {
  /** How many jobs must have ended. */
  mark: number;
  end(error?: lci.LciError): void;
}

let last_id = 0;

/** A queue of deferred operations. Each starts when the one before it has ended. */
export class OperationStream extends lci.idiom.resource_with<{ offload: boolean }>("offload") {
  /** @internal */
  _failure: Failure | undefined;
  readonly #runner: Runner<Plan>;
  readonly #stream: StreamId = { id: ++last_id, paused: new Int32Array(new SharedArrayBuffer(4)) };
  /** The ids of the jobs that have not ended, by their place in the stream, from 1. */
  readonly #jobs = new Map<number, number>();
  readonly #syncs = new Set<Sync>();
  #enqueued = 0;
  #ended = 0;

  /** @internal */
  constructor(offload: boolean, labels: lci.idiom.Labels) {
    super({ offload }, labels);
    this.#runner = offload ? offloader_here("alloc_stream") : executor_here();
  }

  /** @internal */
  get _is_paused(): boolean {
    return this.#stream.paused[0] !== 0;
  }

  /** @internal */
  set _is_paused(is_paused: boolean) {
    const was_paused = Atomics.exchange(this.#stream.paused, 0, Number(is_paused));
    if (was_paused && !is_paused) this.#runner.resume(this.#stream.id);
  }

  /** @internal */
  _enqueue(submission: Submission): void {
    if (this._failure !== undefined) throw this._failure.error;
    let id = 0;
    const place = ++this.#enqueued;
    try {
      id = submit("stream_enqueue", this.#runner, this.#stream, submission, (failure) => {
        this.#jobs.delete(place);
        this.#ended++;
        this._failure ??= failure;
        for (const sync of this.#syncs) {
          if (sync.mark > this.#ended && this._failure === undefined) break;
          sync.end(this._failure?.error);
        }
      });
    } catch (error) {
      this.#enqueued--;
      throw error;
    }
    if (this.#ended < place) this.#jobs.set(place, id);
  }

  /** @internal */
  _sync(args: lci.idiom.Args<typeof SYNCING>, waiter: Waiter<lci.Status>): void {
    const sync: Sync = { mark: this.#enqueued, end: ender(waiter, args.user_context) };
    this.#syncs.add(sync);
    waiter.on_end(() => this.#syncs.delete(sync));
    if (this._failure || this.#ended === sync.mark) sync.end(this._failure?.error);
    else if (args.signal?.aborted) sync.end(limit_error("stream_sync", "LCI_CANCELLED"));
    waiter.subject = this;
    waiter.limit(args);
  }

  /** @internal */
  _awaits_promise(): boolean {
    const running = this.#jobs.get(this.#ended + 1);
    return running !== undefined && this.#runner.awaits_promise(running);
  }

  /** Frees the stream at the end of a `using` block, unless it is freed already. */
  override [Symbol.dispose](): void {
    if (this._freed) return;
    this._freed = true;
    const wait = () => {
      const deadline = lci.idiom.clock_ms() + FREE_TIMEOUT_MS;
      const is_over = () =>
        this.#ended === this.#enqueued || this._awaits_promise() || lci.idiom.clock_ms() > deadline;
      if (!is_over() && !lci.idiom.is_in_handler()) lci.progress_until(is_over);
    };
    try {
      if (!this._is_paused) wait();
    } finally {
      this.#runner.close(this.#stream.id);
    }
    wait();
  }
}

const OF_STREAM = {
  /** The stream. */
  stream: param.required<[stream: OperationStream]>(
    check.instance(OperationStream, "a stream from alloc_stream"),
  ),
};
const SYNCING = { ...OF_STREAM, ...COMPLETION_PARAMS };

function usable(operation: string, stream: OperationStream): OperationStream {
  if (!stream._freed) return stream;
  throw stream._unusable(operation, "stream");
}

function on_stream<R>(name: string, action: (stream: OperationStream) => R) {
  return define_operation(name, {
    params: OF_STREAM,
    positional: ["stream"],
    run: ({ stream }) => action(usable(name, stream)),
  });
}

/** Allocates a stream. */
export const alloc_stream = define_operation("alloc_stream", {
  params: { ...OFFLOAD_PARAMS, ...lci.idiom.LABELS },
  positional: [],
  run: (args) => new OperationStream(args.offload, args),
});
/** Frees a stream. Unless it is paused it gets a second to finish; what is left is then cancelled. */
export const free_stream = on_stream("free_stream", (stream) => stream[Symbol.dispose]());
/** Puts a token at the end of a stream. `timeout` counts from its start. A failed stream throws. */
export const stream_enqueue = define_operation("stream_enqueue", {
  params: { ...OF_STREAM, ...TOKEN_PARAMS, ...LIMIT_PARAMS },
  positional: ["stream", "token"],
  run: (args) => usable("stream_enqueue", args.stream)._enqueue(args),
});
/** Lets what is running finish, and starts nothing more until `stream_resume`. */
export const stream_pause = on_stream("stream_pause", (stream) => {
  stream._is_paused = true;
});
/** Lets a paused stream go on. */
export const stream_resume = on_stream("stream_resume", (stream) => {
  stream._is_paused = false;
});
/** Whether a stream is paused. */
export const stream_is_paused = on_stream("stream_is_paused", (stream) => stream._is_paused);
/**
 * Waits until all that is enqueued by now has ended. The blocking form resumes a paused stream; with
 * `comp` or as a promise it does not.
 */
export const stream_sync = define_operation("stream_sync", {
  params: SYNCING,
  positional: ["stream", "comp"],
  ...completing<typeof SYNCING>("stream_sync", (args, waiter, blocks) => {
    const stream = usable("stream_sync", args.stream);
    stream._sync(args, waiter);
    if (blocks) stream._is_paused = false;
    return () => stream._awaits_promise();
  }),
});

/** The builder of {@link alloc_stream}. */
export const alloc_stream_x = builder_of(alloc_stream);
/** The builder of {@link free_stream}. */
export const free_stream_x = builder_of(free_stream);
/** The builder of {@link stream_enqueue}. */
export const stream_enqueue_x = builder_of(stream_enqueue);
/** The builder of {@link stream_pause}. */
export const stream_pause_x = builder_of(stream_pause);
/** The builder of {@link stream_resume}. */
export const stream_resume_x = builder_of(stream_resume);
/** The builder of {@link stream_is_paused}. */
export const stream_is_paused_x = builder_of(stream_is_paused);
/** The builder of {@link stream_sync}. */
export const stream_sync_x = builder_of(stream_sync);
