// A collective under way: it takes the steps of its plan as its messages end, or winds up.

import { LciError } from "../../ffi/errors.ts";
import { clock_ms } from "../bootstrap/clock.ts";
import { arm, watch_peer } from "../core/api/services.ts";
import type { View } from "../core/base/buffers.ts";
import { error_of, Failure } from "../core/base/failure.ts";
import { invalid, show } from "../core/base/param.ts";
import { DONE, type Status } from "../core/base/status.ts";
import { Kind, Word as WireWord } from "../core/base/wire.ts";
import { activities } from "../core/membership/dump.ts";
import { membership } from "../core/membership/peer_failure.ts";
import { inject_message } from "../core/post/fast_path.ts";
import { receive, send } from "../core/post/messages.ts";
import { post_args } from "../core/post/submit.ts";
import { wake_event_loop } from "../core/progress/event_loop.ts";
import type { Device } from "../core/resources/device.ts";
import { cancel_receive, release_buffer } from "../core/send/cancel.ts";
import { causes } from "../core/state/op_status.ts";
import { pending_request } from "../core/state/request.ts";
import { Callback, deliver, Mode, type Sink } from "../core/state/sink.ts";
import type { Prepared } from "./call.ts";
import { ABORT_TAG, abort_message, type Context, tag_from_thread } from "./context.ts";
import { type Group, is_lost } from "./group.ts";
import { Act, Space, type Step } from "./plan.ts";
import { describe_signature, dissent_error, dissent_of, HEADER_BYTES, Word } from "./signature.ts";
import { type Job, NOTHING, Workspace } from "./workspace.ts";

/** A rank that has gone may have done its part first, so the others get this long to finish. */
const GRACE_MS = 500;
/** How long a failed run waits for its aborts to leave. */
const ABORT_TIMEOUT_MS = 50;
const IDLE_RUNS = 4;
const SYSTEM_SEND = Kind.send | WireWord.system;

function is_pending(status: Status): boolean {
  return pending_request(status) !== null;
}

function error_of_op(name: string, cause: unknown): LciError {
  const problem = `op failed: ${cause instanceof Error ? cause.message : show(cause)}`;
  return new LciError("LCI_INVALID_ARGUMENT", problem, { operation: name, cause });
}

export class Run implements Sink {
  /** As a blocking call's, its sends end only when the peer needs nothing more from this thread. */
  readonly _mode = Mode.until_sent;
  readonly _record = 0;
  name = "";
  group: Group;
  tag = 0;
  is_over = true;
  /** A blocking call takes the steps; while a handler holds that call up, `watch` does. */
  is_polled = false;
  failed = false;
  error: LciError | undefined = undefined;
  /** Ends its time-out. */
  disarm: (() => void) | null = null;
  /** Gives the second half of a collective whose sizes the first half finds out. */
  sequel: (() => Job) | null = null;

  private readonly context: Context;
  private readonly space = new Workspace();
  private readonly args = post_args(0, null, 0, undefined, undefined);
  private readonly stepper = new Callback(Mode.library_callback, () => this.advance());
  private prepared!: Prepared;
  private on_end: (() => void) | null = null;
  private index = 0;
  private at = 0;
  private is_announced = false;
  private is_advancing = false;
  /** The message of the next call has left already. */
  private has_called = false;
  private pending = 0;
  /** The answers of the posts since the last wait. */
  private readonly posted: Status[] = [];
  private answer_size = 0;
  private trouble: Status | null = null;
  private dissent: Int32Array | null = null;
  /** The error of a post, while a better explanation may still come. */
  private symptom: LciError | null = null;
  private deadline = Infinity;
  /** Ends the wait for that explanation, or for the end of a hold, which counts as pending. */
  private stop_waiting: (() => void) | null = null;
  /** A receive that has lasted, and what ends the watch on its rank. */
  private watched: { answer: Status; stop(): void } | null = null;

  constructor(context: Context) {
    this.context = context;
    this.group = context.everyone;
    this.args.matching_engine = context.engine;
  }

  /** Takes the team's next turn. `start` or `fail` must follow. */
  enter(name: string, group: Group, device: Device): void {
    this.name = name;
    this.group = group;
    this.tag = this.args.tag = group.next_tag++;
    this.args.device = device;
    this.args.remote_thread = undefined;
    this.is_over = this.is_polled = false;
    this.deadline = Infinity;
    this.index = this.context.running.push(this) - 1;
  }

  /** Takes no step until the function that this gives is called. */
  suspend(): (error?: LciError) => void {
    this.pending++;
    this.stop_waiting = () => this.pending--;
    return (error) => {
      if (error) this.fail(this.own_error(error));
      if (this.failed) return;
      this.stop_waiting = null;
      this.pending--;
      this.advance();
    };
  }

  start(job: Job): void {
    this.load(job);
    const gone = membership.gone_ranks.size === 0 ? -1 : this.group.first_gone();
    if (gone >= 0) this.lose(gone);
    this.advance();
  }

  /** As `enter` and `start`. The peers wait for the first message, so it leaves before all else if it can. */
  start_fast(job: Job, group: Group, device: Device): void {
    const { plan, signature, call } = job.prepared;
    const first = plan.steps[0];
    this.load(job);
    this.has_called =
      first.act === Act.call &&
      first.peer >= 0 &&
      this.inject(
        group,
        group.next_tag,
        device,
        first.peer,
        this.space.pack(signature, first.source),
      );
    this.enter(call.name, group, device);
    this.advance();
  }

  /** Lists it for `dump_state`. That costs too much for a blocking call that ends in microseconds. */
  announce(): void {
    if (this.is_over) return;
    this.is_announced = true;
    activities.add(this);
  }

  /** Calls `on_end` once nothing uses the buffers any more. */
  when_over(on_end: () => void): void {
    this.announce();
    if (this.is_over) on_end();
    else this.on_end = on_end;
  }

  /** For its owner, once it has read the outcome. Posts may still refer to a run that failed. */
  release(): void {
    const { idle } = this.context;
    if (!this.failed && idle.length < IDLE_RUNS) idle.push(this);
  }

  describe(): string {
    const peers = new Set(this.posted.filter(is_pending).map(({ rank }) => rank));
    const { ranks } = this.group;
    const team = this.group === this.context.everyone ? "" : ` in a team of ${ranks.length}`;
    const waits = peers.size === 0 ? "is under way" : `waits for rank ${[...peers].join(", ")}`;
    return `collective ${describe_signature(this.prepared.signature)}${team} ${waits}`;
  }

  /** A post has ended. This runs amid a batch of events, where nothing may be posted. */
  signal(status: Status): void {
    this.note(status);
    const is_due = --this.pending === 0 || this.trouble !== null;
    if (is_due && !this.is_polled) deliver(this.stepper, DONE);
  }

  /** Does what can be done now. It is harmless at any time. */
  advance(): void {
    if (this.is_over || this.is_advancing) return;
    if (this.pending > 0 && this.trouble === null) return;
    this.is_advancing = true;
    let is_done = false;
    try {
      is_done = !this.failed && this.take_steps();
      if (this.trouble !== null) this.face(this.trouble);
    } catch (error) {
      this.fail(error);
    }
    this.is_advancing = false;
    if (this.failed ? this.pending === 0 : is_done) this.end();
  }

  /** Gives up, and tells the other ranks unless they know. It ends once its buffers are free. */
  fail(error: unknown, { is_known = false } = {}): void {
    if (this.is_over || this.failed) return;
    this.failed = true;
    this.error = error instanceof LciError ? error : error_of_op(this.name, error);
    this.context.abandon(this.tag);
    this.stop_waiting?.();
    for (const status of this.posted) {
      const request = pending_request(status);
      if (request !== null && !cancel_receive(request, Failure.cancelled)) release_buffer(request);
    }
    if (!is_known) this.notify(abort_message(this.tag, this.error, this.context.rank));
    this.deadline = clock_ms() + ABORT_TIMEOUT_MS;
    deliver(this.stepper, DONE);
    wake_event_loop();
  }

  /** Called now and then, with a member that is lost or -1. */
  watch(now: number, lost: number): void {
    if (!this.failed) this.announce();
    this.advance();
    if (this.is_over || this.is_advancing) return;
    if (this.failed) {
      // A receive that has matched writes until it ends.
      const is_written = (status: Status) => is_pending(status) && writes_buffer(status);
      if (now > this.deadline && !this.posted.some(is_written)) this.end();
    } else if (!this.heed_aborts()) {
      const is_due = now > this.deadline;
      if (lost >= 0 && (is_due || this.symptom !== null)) this.lose(lost);
      else if (lost >= 0) this.deadline = Math.min(this.deadline, now + GRACE_MS);
      else if (is_due && this.symptom !== null) this.fail(this.symptom);
      else this.watch_awaited_rank();
    }
  }

  /** A finalising rank may have done its part, so only a rank that lacks its message can tell. */
  private watch_awaited_rank(): void {
    const answer = this.posted.find(
      (status) =>
        is_pending(status) && (status.user_context as Step | undefined)?.act === Act.answer,
    );
    if (answer === undefined || answer === this.watched?.answer) return;
    const { rank } = answer;
    const problem =
      "that rank is finalising without having made this call; every rank of the team must make it";
    const give_up = () =>
      is_pending(answer) &&
      this.fail(new LciError("LCI_PEER_FAILED", problem, { operation: this.name, rank }));
    this.watched?.stop();
    const stop = watch_peer(
      rank,
      answer.thread < 0 ? this.context.thread : answer.thread,
      () => {},
      () => arm({ timeout: GRACE_MS }, give_up),
    );
    this.watched = { answer, stop };
  }

  private load(job: Job): void {
    this.prepared = job.prepared;
    this.at = 0;
    this.space.open(job);
  }

  private end(): void {
    const { running } = this.context;
    const last = running.pop() as Run;
    if (last !== this) running[this.index] = last;
    last.index = this.index;
    if (this.is_announced) activities.delete(this);
    this.is_announced = false;
    this.watched?.stop();
    this.watched = null;
    this.is_over = true;
    this.space.close();
    this.args.buffer = NOTHING;
    this.disarm?.();
    const on_end = this.on_end;
    this.on_end = this.sequel = this.disarm = null;
    on_end?.();
  }

  /** True if it has taken the last. */
  private take_steps(): boolean {
    const space = this.space;
    if (space.is_detached()) throw error_of(Failure.detached, this.name);
    while (this.trouble === null && !this.failed) {
      const { steps } = this.prepared.plan;
      if (this.at === steps.length) {
        if (this.sequel === null) return !this.heed_aborts();
        this.load(this.sequel());
        this.sequel = null;
        continue;
      }
      const step = steps[this.at];
      const { act } = step;
      if (act === Act.answer || act === Act.wait) {
        if (this.pending > 0) return false;
        while (this.posted.length > 0) this.posted.pop();
        if (act === Act.answer && step.peer >= 0) this.answer(step);
      } else if (act === Act.call) {
        this.call(step);
      } else if (act === Act.verdict) {
        if (this.dissent !== null)
          this.fail(dissent_error(this.name, this.dissent), { is_known: true });
      } else if (this.dissent === null) {
        this.work(step);
      }
      this.at++;
    }
    return false;
  }

  private work(step: Step): void {
    const { act, source, target } = step;
    const space = this.space;
    if (act === Act.copy) {
      space.copy(step);
    } else if (act === Act.combine) {
      space.combine(step);
    } else if (act === Act.send) {
      this.aim(step, space.view_of(source), source.offset, source.size);
      this.track(send(this.args, this, false));
    } else {
      this.aim(step, space.view_of(target), target.offset, target.size);
      this.track(receive(this.args, this));
    }
  }

  private call(step: Step): void {
    const space = this.space;
    const { plan, signature } = this.prepared;
    if (this.has_called) {
      this.has_called = false;
    } else if (step.peer >= 0) {
      const size =
        this.dissent === null
          ? space.pack(signature, step.source)
          : space.pack_dissent(this.dissent);
      if (!this.inject(this.group, this.tag, this.args.device as Device, step.peer, size)) {
        this.aim(step, space.headers, 0, size);
        this.track(send(this.args, this, false));
      }
    }
    const answer = plan.steps[this.at + 1];
    if (answer.peer < 0) return;
    this.aim(answer, space.headers, space.inbox, space.inbox);
    this.track(receive(this.args, this));
  }

  private inject(group: Group, tag: number, device: Device, peer: number, size: number): boolean {
    const port = device._port;
    if (group.is_of_workers || device._freed || !port.owned) return false;
    const { id } = this.context.engine._matcher;
    return inject_message(
      port,
      group.ranks[peer],
      port.thread,
      port.uid,
      SYSTEM_SEND,
      id,
      tag,
      this.space.headers,
      0,
      size,
      true,
    );
  }

  /** A dissent travels on through the remaining rounds, and so reaches every rank. */
  private answer({ peer, target }: Step): void {
    const space = this.space;
    const { signature } = this.prepared;
    if (this.dissent !== null) return;
    if (this.answer_size === HEADER_BYTES + target.size && space.agrees(signature)) {
      space.unpack(target);
      return;
    }
    const heard = space.incoming();
    this.dissent = heard[Word.dissents]
      ? heard.slice(Word.count, 3 * Word.count)
      : dissent_of(signature, this.context.rank, heard, this.group.ranks[peer]);
  }

  private aim(step: Step, view: View, offset: number, size: number): void {
    const args = this.args;
    args.rank = this.group.ranks[step.peer];
    if (this.group.is_of_workers) {
      const { thread } = this.group.members[step.peer];
      const sends = step.act === Act.send || step.act === Act.call;
      args.remote_thread = thread;
      args.tag = tag_from_thread(this.tag, sends ? this.context.thread : thread);
    }
    args.buffer = view;
    args.offset = offset;
    args.size = size;
    args.user_context = step;
  }

  private track(status: Status): void {
    if (status.is_done()) {
      this.note(status);
    } else {
      this.pending++;
      this.posted.push(status);
    }
  }

  private note(status: Status): void {
    const step = status.user_context as Step | undefined;
    let is_sound = !status.is_error();
    if (step?.act === Act.answer) {
      // The header of a message that is too long has arrived all the same.
      this.answer_size = is_sound ? status.size : -1;
      is_sound ||= status.error?.code === "LCI_TRUNCATED";
    } else if (step?.act === Act.receive) {
      is_sound &&= status.size === step.target.size;
    }
    if (!is_sound && !this.failed) this.trouble ??= status;
  }

  private face({ error, rank, size, user_context }: Status): void {
    this.trouble = null;
    if (error === undefined || error.code === "LCI_TRUNCATED") {
      const expected = (user_context as Step).target.size;
      const sent = `rank ${rank} sent ${error ? "more than" : `${size} bytes and not`}`;
      const problem = `${sent} the ${expected} bytes that this rank expects; make the counts agree`;
      this.fail(invalid(this.name, problem));
      return;
    }
    const own = this.own_error(error);
    const is_remote = error.code === "LCI_PEER_FAILED" || error.code === "LCI_CANCELLED";
    if (is_remote && !this.args.device?._freed) this.await_cause(own);
    else this.fail(own);
  }

  /**
   * A link can break, or a peer that has given up can refuse a message, before this rank knows why.
   * All ranks are to name the same cause, so `watch` decides.
   */
  private await_cause(symptom: LciError): void {
    if (this.symptom !== null) return;
    this.symptom = symptom;
    this.deadline = clock_ms() + GRACE_MS;
    this.pending++;
    const { rank, thread } = this.context;
    const unwatch = watch_peer(rank, thread, (finalised) =>
      this.fail(this.own_error(finalised), { is_known: true }),
    );
    this.stop_waiting = () => {
      unwatch();
      this.pending--;
    };
  }

  private own_error({ code, problem, rank }: LciError): LciError {
    return new LciError(code, problem, { operation: this.name, rank });
  }

  /** Every rank learns of a death by itself. */
  private lose(rank: number): void {
    this.fail(error_of(Failure.peer_failed, this.name, rank, causes.by_rank.get(rank)), {
      is_known: true,
    });
  }

  private heed_aborts(): boolean {
    const error = this.context.given_up(this.name, this.tag);
    if (error !== undefined) this.fail(error, { is_known: true });
    return error !== undefined;
  }

  private notify(abort: Float64Array): void {
    const { engine, abort_engine: matching_engine } = this.context;
    const { device } = this.args;
    if (engine._freed || device?._freed) return;
    for (const [index, member] of this.group.members.entries()) {
      if (index === this.group.me || is_lost(member)) continue;
      const remote_thread = this.group.is_of_workers ? member.thread : undefined;
      const args = {
        ...post_args(member.rank, abort, ABORT_TAG, device, undefined),
        matching_engine,
        remote_thread,
      };
      this.track(send(args, this, false));
    }
  }
}

function writes_buffer({ user_context }: Status): boolean {
  const step = user_context as Step | undefined;
  return step?.act === Act.receive && step.target.space !== Space.scratch;
}
