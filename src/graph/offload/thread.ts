// What an offload thread runs. While it has nothing to do it sleeps, and leaves the device alone.
import { workerData } from "node:worker_threads";
import * as lci from "../../index.ts";
import { messages_of } from "../../layer/ports.ts";
import * as deferred from "../deferred/index.ts";
import type { AnyBuilder } from "../define/model.ts";
import { Executor } from "../run/executor.ts";
import { cancelled, type Fault, type Twin } from "../run/machine.ts";
import type { PlanNode, Program } from "../run/plan.ts";
import { library_error, NOTHING, use_owner_resources } from "../run/thread_state.ts";
import { show, Variable } from "../variable.ts";
import { twins_by_id } from "./collectives.ts";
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

const given = workerData as WorkerData;
const { control, port } = given;
const OPERATIONS: Record<string, unknown> = { ...lci, ...deferred };

const executor = new Executor();
const programs = new Map<number, Program>();
const variables = new Map<number, Variable>();
let ring_doorbell: () => unknown;

function builder_for({ operation, args }: PlanNode): AnyBuilder {
  const builder = (OPERATIONS[`${operation}_x`] as () => Record<string, (v: unknown) => void>)();
  for (const [key, value] of Object.entries(args)) builder[key](value);
  return builder as unknown as AnyBuilder;
}

function program_of(data: ProgramData): Program {
  const root = convert_block(data.root, unpack, ({ args }) => unpack(args) as PlanNode["args"]);
  return { ...data, root, builder_for };
}

/** Whatever cannot cross is described instead, since the fault itself must arrive. */
function pack_fault({ node, args, cause }: Fault): Fault {
  function pack_or_describe(value: unknown): unknown {
    try {
      return structuredClone(pack(value, true));
    } catch {
      return show(value);
    }
  }
  const values = Object.entries(args).map(([key, value]) => [key, pack_or_describe(value)]);
  return { node, args: Object.fromEntries(values), cause: pack_or_describe(cause) };
}

function report(job: number, fault: Fault | null, changed: [number, Variable][]): void {
  const send = (failed: Fault | null, values: Report["values"]) =>
    port.postMessage({ job, fault: failed && pack_fault(failed), values } satisfies Report);
  try {
    send(
      fault,
      changed.map(([at, variable]) => [at, pack(variable._get(), true)]),
    );
  } catch (error) {
    const cause = library_error("a variable cannot come back from the offload thread", error);
    send(fault ?? { node: -1, args: {}, cause }, []);
  }
}

/** What the owner last knew each variable to hold. */
const reported = new WeakMap<Variable, unknown>();

function borrow(program: ProgramData, given: Submit["variables"][number], at: number): Variable {
  if ("value" in given) {
    const { name, type } = program.slots[program.borrowed[at]];
    const variable = new Variable(name, type);
    variables.set(given.id, variable);
    variable._restore(unpack(given.value));
    reported.set(variable, variable._get());
  }
  return variables.get(given.id) as Variable;
}

function submit(command: Submit): void {
  const { spec, program_id, program: data } = command;
  for (const id of command.unused_programs) programs.delete(id);
  for (const id of command.unused_variables) variables.delete(id);
  let borrowed: Variable[] = [];
  function end(fault: Fault | null): void {
    // An array that is still the owner's own keeps its identity there.
    const changed = [...borrowed.entries()].filter(
      ([, variable]) =>
        variable.type === "value" || !Object.is(reported.get(variable), variable._get()),
    );
    for (const [, variable] of changed) reported.set(variable, variable._get());
    report(spec.id, fault, changed);
    if (Atomics.exchange(control, Control.has_rung, 1) === 0) ring_doorbell();
  }
  let program: Program;
  try {
    const shape = data ?? (programs.get(program_id) as Program);
    borrowed = command.variables.map((given, at) => borrow(shape, given, at));
    spec.twins = twins_by_id(unpack(command.twins) as Twin[]);
    program = data === undefined ? (shape as Program) : program_of(data);
  } catch (cause) {
    // It still takes its turn, so that a stream ends its jobs in order.
    program = unusable(data ?? (programs.get(program_id) as Program), cause);
  }
  if (program_id !== 0) programs.set(program_id, program);
  executor.submit(spec, program, borrowed, end);
}

function unusable({ slots, borrowed }: ProgramData, cause: unknown): Program {
  return {
    slots,
    borrowed,
    builder_for,
    get root(): never {
      throw cause;
    },
  };
}

/** False once it is told to stop. */
function run_commands(): boolean {
  for (const command of messages_of<Command>(port)) {
    if (command.kind === "stop") return false;
    if (command.kind === "submit") submit(command);
    else executor[command.kind](command.id);
  }
  return true;
}

async function serve(): Promise<void> {
  const commands = () => Atomics.load(control, Control.commands);
  let is_draining = false;
  for (let seen = commands(); run_commands(); seen = commands()) {
    const woken = Atomics.waitAsync(control, Control.commands, seen).value;
    const last = seen;
    const has_news = () => commands() !== last || executor.active === 0;
    if (executor.active > 0) await Promise.race([woken, lci.progress_until_x(has_news).promise()]);
    if (executor.active === 0 && !is_draining) {
      is_draining = true;
      const drained = () => {
        is_draining = false;
      };
      lci.wait_drained_x().promise().then(drained, drained);
    }
    await woken;
  }
}

function announce(stage: number): void {
  Atomics.store(control, Control.stage, stage);
  Atomics.notify(control, Control.stage);
}

function join(): void {
  lci.g_runtime_init_x().thread(given.thread).alloc_default_device(false).shared(false)();
  const device = lci.attach<lci.Device>(given.device);
  use_owner_resources(device, lci.attach(given.barriers));
  const ring = lci.post_send_x(lci.get_rank_me(), NOTHING, 0, lci.alloc_counter());
  ring
    .device(device)
    .matching_engine(lci.attach<lci.MatchingEngine>(given.doorbell))
    .allow_retry(false);
  ring_doorbell = () => {
    try {
      ring();
    } catch (error) {
      // The owner has freed its device, and reads the last reports unbidden.
      if ((error as lci.LciError).code !== "LCI_FREED") throw error;
    }
  };
}

async function main(): Promise<void> {
  // A sleep on shared memory does not keep a thread alive by itself.
  const keep_alive = setInterval(() => {}, 2 ** 30);
  try {
    join();
    announce(Stage.running);
    await serve();
    executor.cancel_all(cancelled("the runtime was finalised first"));
    lci.g_runtime_fina();
  } catch (cause) {
    if (Atomics.load(control, Control.stage) === Stage.running) throw cause;
    report(0, { node: -1, args: {}, cause }, []);
  } finally {
    announce(Stage.ended);
    clearInterval(keep_alive);
  }
}

// A bundler cannot `require` a module that awaits at its top level.
main();
