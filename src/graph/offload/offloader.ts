// A thread's side of its offload thread, which starts on first use and ends at finalisation.
import { MessageChannel } from "node:worker_threads";
import * as lci from "../../index.ts";
import { has_code } from "../../layer/errors.ts";
import { FIRST_LIBRARY_THREAD } from "../../layer/peers.ts";
import { messages_of } from "../../layer/ports.ts";
import { per_runtime } from "../../layer/state.ts";
import { block_until } from "../../layer/waiter.ts";

import type { Deferred } from "../define/model.ts";
import type { JobSpec, OnEnd, Runner } from "../run/executor.ts";
import type { Plan, PlanNode } from "../run/plan.ts";
import {
  alloc_layer_engine,
  EngineIndex,
  library_error,
  NOTHING,
  NodeHandler,
  thread_state,
} from "../run/thread_state.ts";
import type { Variable } from "../variable.ts";
import { type Epoch, type Share, shares_of } from "./collectives.ts";
import { convert_block, pack, unpack } from "./marshal.ts";
import {
  type Command,
  Control,
  type ProgramData,
  type Report,
  Stage,
  type Submit,
  type WorkerData,
} from "./protocol.ts";

const { invalid } = lci.idiom;

const MAX_OWNER = 4093;
const START_TIMEOUT_MS = 30_000;
const STOP_TIMEOUT_MS = 2000;
const KEPT_PROGRAMS = 32;
const OF_CORE = /^(post_\w+|sendrecv|fence|flush|probe)$/;
const OF_GRAPHS = /^(file_\w+|(alloc|free|copy)_buffer|calculate|assign|callback|remote_barrier)$/;

function packing<T>(what: string, convert: () => T): T {
  try {
    return convert();
  } catch (error) {
    throw library_error(`${what} cannot be offloaded`, error);
  }
}

/** Other layers have operations of the same names, such as `flush`. */
function can_offload({ operation, args, builder }: Deferred): boolean {
  const is_of_core = Reflect.get(lci, `${operation}_x`)?.().clone === builder.clone;
  return is_of_core ? OF_CORE.test(operation) || "team" in args : OF_GRAPHS.test(operation);
}

function pack_args({ operation, args }: PlanNode, origin: Deferred | undefined): PlanNode["args"] {
  if (origin !== undefined && !can_offload(origin))
    throw invalid(operation, "it acts on the thread that calls it; run it in place");
  // A registration only saves time, and belongs to its thread.
  const given = Object.entries(args).map(([key, value]) => [key, key === "mr" ? undefined : value]);
  return pack(Object.fromEntries(given), false) as PlanNode["args"];
}

function pack_program({ root, slots, borrowed, origins }: Plan): ProgramData {
  const packed = convert_block(
    root,
    (value) => packing("a parameter or an initial value", () => pack(value, false)),
    (node) =>
      packing(`"${origins[node.id].node.name}"`, () => pack_args(node, origins[node.id].deferred)),
  );
  return { root: packed, slots, borrowed };
}

class Offloader implements Runner<Plan> {
  /** Why it takes no more work. */
  end: lci.LciError | undefined;
  readonly #control = new Int32Array(new SharedArrayBuffer(Control.words * 4));
  readonly #port;
  readonly #await_doorbell: () => lci.Status;
  readonly #jobs = new Map<
    number,
    { variables: Variable[]; on_end: OnEnd; shares: [Epoch, Share][]; cause?: lci.LciError }
  >();
  /** How many jobs have each application variable. */
  readonly #loans = new Map<Variable, number>();
  /** Those that the thread has, the one used last at the end. */
  readonly #programs = new Map<Plan, number>();
  #unused_variables: number[] = [];

  constructor(operation: string, doorbell: lci.MatchingEngine) {
    const { port1, port2 } = new MessageChannel();
    // The same on every rank, so that the collectives of offload threads find each other.
    const thread = FIRST_LIBRARY_THREAD + lci.get_thread_me();
    const control = this.#control;
    const workerData: WorkerData = {
      thread,
      control,
      port: port2,
      device: lci.share(lci.get_default_device()),
      barriers: lci.share(thread_state().barriers),
      doorbell: lci.share(doorbell),
    };
    this.#port = port1;
    // Files that it opens may outlive it.
    const options = { workerData, transferList: [port2], trackUnmanagedFds: false };
    lci.idiom.start_worker(import.meta.url, "thread", options).unref();
    const stage = () => Atomics.load(control, Control.stage);
    const limits = { timeout: START_TIMEOUT_MS };
    try {
      block_until(operation, limits, () => stage() !== Stage.starting);
    } catch (error) {
      this.#send({ kind: "stop" });
      throw error;
    }
    if (stage() === Stage.ended) {
      const [{ fault }] = messages_of<Report>(port1);
      throw library_error("the offload thread could not start", unpack(fault?.cause), operation);
    }
    const listener = new NodeHandler((status) => this.#answer(status));
    const receive = lci.post_recv_x(lci.get_rank_me(), NOTHING, 0, listener);
    this.#await_doorbell = receive
      .matching_engine(doorbell)
      .remote_thread(thread)
      .allow_done(false);
    this.#await_doorbell();
  }

  submit(spec: JobSpec, plan: Plan, variables: Variable[], on_end: OnEnd): void {
    if (this.end !== undefined) throw this.end;
    const programs = this.#programs;
    const known_id = programs.get(plan);
    const [oldest] = known_id === undefined && programs.size >= KEPT_PROGRAMS ? programs : [];
    const lend = (variable: Variable) => ({
      id: variable._id,
      value: packing(`the variable "${variable.name}"`, () => pack(variable._get(), false)),
    });
    const shares = shares_of(plan, (cause) => this.#fail(spec.id, cause));
    const command: Submit = {
      kind: "submit",
      spec,
      program_id: known_id ?? (plan.is_kept ? spec.id : 0),
      program: known_id === undefined ? pack_program(plan) : undefined,
      variables: variables.map((one) => (this.#loans.has(one) ? { id: one._id } : lend(one))),
      twins: pack(
        shares.map(([, { team, twin, begun }]) => ({ team, twin, begun })),
        false,
      ),
      unused_programs: oldest && plan.is_kept ? [oldest[1]] : [],
      unused_variables: this.#unused_variables,
    };
    packing("a value", () => this.#send(command));
    this.#unused_variables = [];
    if (plan.is_kept) {
      programs.delete(oldest?.[0] ?? plan);
      programs.set(plan, command.program_id);
    }
    for (const variable of variables)
      this.#loans.set(variable, (this.#loans.get(variable) ?? 0) + 1);
    this.#jobs.set(spec.id, { variables, on_end, shares });
    for (const [epoch, share] of shares) epoch.add(share);
  }

  #fail(id: number, cause: lci.LciError): void {
    const job = this.#jobs.get(id);
    if (job === undefined) return;
    job.cause ??= cause;
    this.cancel(id);
  }

  cancel(id: number): void {
    this.#send({ kind: "cancel", id });
  }

  resume(id: number): void {
    this.#send({ kind: "resume", id });
  }

  close(id: number): void {
    this.#send({ kind: "close", id });
  }

  awaits_promise(): boolean {
    return false;
  }

  #send(command: Command): void {
    if (this.end !== undefined) return;
    this.#port.postMessage(command);
    Atomics.add(this.#control, Control.commands, 1);
    Atomics.notify(this.#control, Control.commands);
  }

  #answer({ error }: lci.Status): void {
    if (error === undefined) {
      Atomics.store(this.#control, Control.has_rung, 0);
      this.#read_reports();
      try {
        this.#await_doorbell();
      } catch (refusal) {
        this.#stop(refusal as lci.LciError);
      }
    } else {
      this.#stop(error);
    }
  }

  #stop({ code }: lci.LciError): void {
    const has_died = code === "LCI_PEER_FAILED";
    this.#send({ kind: "stop" });
    this.end = has_died
      ? new lci.LciError(code, "the offload thread has ended, perhaps through a callback")
      : new lci.LciError("LCI_CANCELLED", "the runtime was finalised first");
    // Its thread index must be free before this thread initialises again.
    if (!has_died) Atomics.wait(this.#control, Control.stage, Stage.running, STOP_TIMEOUT_MS);
    this.#read_reports();
    this.#port.close();
    const fault = { node: -1, args: {}, cause: this.end };
    for (const job of this.#jobs.keys()) this.#complete({ job, fault, values: [] });
  }

  #read_reports(): void {
    for (const report of messages_of<Report>(this.#port)) this.#complete(report);
  }

  #complete({ job, fault, values }: Report): void {
    const known = this.#jobs.get(job);
    if (known === undefined) return;
    const { variables, on_end, shares } = known;
    this.#jobs.delete(job);
    for (const [epoch, share] of shares) epoch.remove(share, fault !== null);
    for (const variable of variables) {
      const loans = (this.#loans.get(variable) as number) - 1;
      this.#loans.set(variable, loans);
      if (loans === 0 && this.#loans.delete(variable)) this.#unused_variables.push(variable._id);
    }
    let outcome: Report["fault"];
    try {
      for (const [at, value] of values) variables[at]._restore(unpack(value));
      outcome = unpack(fault) as Report["fault"];
    } catch (cause) {
      outcome = { node: -1, args: {}, cause };
    }
    const is_explained = known.cause && has_code(outcome?.cause, "LCI_CANCELLED");
    on_end(outcome && is_explained ? { ...outcome, node: -1, cause: known.cause } : outcome);
  }
}

const state = per_runtime(() => ({
  doorbell: alloc_layer_engine(EngineIndex.doorbell, true),
  offloader: undefined as Offloader | undefined,
}));

export function offloader_here(operation: string): Runner<Plan> {
  if (!lci.get_default_device().get_attr_shared()) {
    const remedy = "initialise with g_runtime_init_x().shared(true)()";
    throw invalid(operation, `offloading needs a shared default device; ${remedy}`);
  }
  if (lci.get_thread_me() > MAX_OWNER)
    throw new lci.LciError("LCI_LIMIT", `only threads up to ${MAX_OWNER} can offload`, {
      operation,
    });
  const here = state();
  here.offloader ??= new Offloader(operation, here.doorbell);
  return here.offloader;
}
