import { launcher_hint } from "../bootstrap/identity.ts";
import { arm, has_limits } from "../core/base/deadlines.ts";
import { error_of, Failure, with_callers_stack } from "../core/base/failure.ts";
import type { Args } from "../core/base/operation.ts";
import { invalid } from "../core/base/param.ts";
import { named, usable } from "../core/base/resource.ts";
import { Answer, Status, will_signal } from "../core/base/status.ts";
import { membership } from "../core/membership/peer_failure.ts";
import { default_resource, runtime_for } from "../core/post/params.ts";
import { block, type Wait } from "../core/progress/blocking.ts";
import {
  ref_event_loop,
  settle,
  unref_event_loop,
  wake_event_loop,
} from "../core/progress/event_loop.ts";
import { progress_round } from "../core/progress/progress.ts";
import { global_runtime } from "../core/resources/runtime.ts";
import { deliver, has_thrown, run_callbacks, thrown } from "../core/state/sink.ts";
import { type Context, context_for } from "./context.ts";
import type { Group } from "./group.ts";
import type { Data, Kind } from "./jobs.ts";
import { job_of, repeated_job } from "./jobs.ts";
import type { CollectiveArgs, WAITING } from "./params.ts";
import { Run } from "./run.ts";
import type { Team } from "./team.ts";
import { NOTHING } from "./workspace.ts";

type Waiting = Args<typeof WAITING>;

export function group_for(name: string, context: Context, team: Team | undefined): Group {
  if (team === undefined) return context.everyone;
  if (team._freed || team._context !== context) throw team._unusable(name, "team");
  return team._group;
}

/** Takes the team's next turn. From here on, the other ranks hear of whatever goes wrong. */
export function enter(name: string, args: Waiting, root: number): Run {
  const context = context_for(name);
  const group = group_for(name, context, args.team);
  const device =
    args.device ?? default_resource(name, "device", runtime_for(name, args.runtime)._device);
  usable(name, "device", device);
  if (group.is_of_workers && !device._port.owned)
    throw invalid(name, "in a team of workers, each uses a device that it has allocated itself");
  if (root >= group.ranks.length)
    throw invalid(
      name,
      `there is no root ${root}; the ranks are 0 to ${group.ranks.length - 1}${launcher_hint()}`,
    );
  group.hold?.on_turn();
  const run = context.idle.pop() ?? new Run(context);
  run.enter(name, group, device);
  group.hold?.resumers.push(run.suspend());
  return run;
}

function fail_run(run: Run, failure: number, team?: Team): void {
  const names = team?._name ? ` (${named("team", team._name)})` : "";
  run.fail(error_of(failure, run.name, -1, undefined, names));
}

/** Throws a fault of this rank's arguments, once the other ranks have been told. */
export function refuse(run: Run, error: unknown): never {
  run.fail(error);
  run.advance();
  if (!run.is_over) block(run.name, new Blocker(run));
  throw error;
}

export function start(run: Run, args: Waiting, kind: Kind, data: Data): void {
  const { team } = args;
  try {
    const job = job_of(kind, run.group, data);
    if (args.signal?.aborted) fail_run(run, Failure.cancelled, team);
    run.start(job);
  } catch (error) {
    refuse(run, error);
  }
  if (!run.is_over && has_limits(args))
    run.disarm = arm(args, (failure) => fail_run(run, failure, team));
}

class Blocker implements Wait {
  readonly run: Run;
  was_interrupted = false;

  constructor(run: Run) {
    this.run = run;
  }

  is_over(): boolean {
    this.run.advance();
    return this.run.is_over;
  }

  is_endless(): boolean {
    return this.run.disarm === null;
  }

  interrupt(must: boolean): boolean {
    if (must) fail_run(this.run, Failure.cancelled);
    this.was_interrupted ||= must;
    return false;
  }
}

/** A small collective ends within this many rounds of progress, and then needs no `Blocker`. */
const FAST_ROUNDS = 64;
/** More might not be had, and the other ranks must then be told. */
const FAST_SCRATCH_BYTES = 2 ** 16;

function wait_long(run: Run): void {
  const blocker = new Blocker(run);
  run.announce();
  block(run.name, blocker);
  if (run.failed && blocker.was_interrupted && thrown.length > 0) throw thrown.shift();
}

export function wait_for(run: Run): void {
  run.is_polled = true;
  try {
    for (let round = 0; round < FAST_ROUNDS && !run.is_over; round++)
      if (progress_round()) run.advance();
    if (run.is_over) wake_event_loop();
    else wait_long(run);
  } catch (error) {
    run.fail(error);
    throw error;
  }
  if (run.failed) throw with_callers_stack(run.error as Error);
  run.release();
}

export function promise_of<T>(run: Run, result: () => T): Promise<T> {
  ref_event_loop();
  return new Promise((resolve, reject) => {
    run.when_over(() => {
      unref_event_loop();
      try {
        if (run.failed) throw run.error;
        run.release();
        settle(resolve, result());
      } catch (error) {
        settle(reject, error);
      }
    });
  });
}

function begin(kind: Kind, args: CollectiveArgs): Run {
  const run = enter(kind.name, args, args.root);
  start(run, args, kind, args);
  return run;
}

function status_of(answer: number, { recv, buffer, user_context }: CollectiveArgs): Status {
  const result = recv ?? buffer ?? null;
  return new Status(answer, -1, -1, 0, result?.byteLength ?? 0, result, user_context);
}

/** A small blocking collective of all ranks that repeats the last of its kind. Null, with nothing done, for any other. */
export const repeat_fast = (
  kind: Kind,
  team: unknown,
  send: unknown,
  recv: unknown,
  op: unknown,
): Status | null => {
  const device = global_runtime.current?._device;
  if (
    device === undefined ||
    device._freed ||
    team !== undefined ||
    membership.gone_ranks.size > 0 ||
    has_thrown()
  )
    return null;
  const context = context_for(kind.name);
  const job = repeated_job(kind, context.everyone, send, recv, op);
  if (
    job === null ||
    job.prepared.plan.scratch_bytes > FAST_SCRATCH_BYTES ||
    context.idle.length === 0 ||
    context.everyone.hold !== null
  )
    return null;
  const run = context.idle.pop() as Run;
  run.start_fast(job, context.everyone, device);
  const status = new Status(
    Answer.done,
    -1,
    -1,
    0,
    job.recv.byteLength,
    job.recv === NOTHING ? null : job.recv,
    undefined,
  );
  wait_for(run);
  return status;
};

export function call_collective(kind: Kind, args: CollectiveArgs): Status {
  const { comp } = args;
  if (comp !== null) usable(kind.name, "completion object", comp);
  else if (!args.allow_done)
    throw invalid(kind.name, "a blocking call answers done, so allow_done(false) needs a comp");
  // A loop of short collectives would otherwise never pass on what a handler threw.
  if (comp === null && has_thrown()) throw thrown.shift();
  const run = begin(kind, args);
  const is_waited = comp === null || (run.is_over && !run.failed && args.allow_done);
  const status = status_of(Answer.done, args);
  if (is_waited) {
    wait_for(run);
    return status;
  }
  const posted = will_signal(status_of(Answer.posted, args), comp);
  const was_over = run.is_over;
  run.when_over(() => {
    if (run.failed) status._detail = run.error;
    run.release();
    deliver(comp, status);
  });
  if (was_over) run_callbacks();
  return posted;
}

export function promise_collective(kind: Kind, args: CollectiveArgs): Promise<Status> {
  const status = status_of(Answer.done, args);
  return promise_of(begin(kind, args), () => status);
}
