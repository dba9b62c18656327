// Termination detection, after Dijkstra and Scholten. The workers that have tasks of a scope form
// a tree, whose root is the scope's home. A worker joins the tree under whoever first sends it
// such a task, and leaves once it has no task and no child. The scope ends when the home could.
import * as lci from "../index.ts";
import { Future } from "./future.ts";
import { Kind, type Report } from "./messages.ts";
import type { Messenger } from "./messenger.ts";
import { pack_thrown, unpack_thrown } from "./packed_value.ts";

/** The scope of `run_tasks`. Any scope's home is its id modulo the roster's `bound`. */
const ROOT_SCOPE = 0;

/** One worker's part of a scope. */
export class Branch {
  readonly scope: number;
  /** Its tasks that have not ended, here or lent out. */
  open = 0;
  parent: number;
  /** The scope that the parent knows it under: its own, unless the home has died. */
  joined: number;
  /** False until the parent needs to know of it: so far, the job that it lent covers all. */
  has_joined = false;
  readonly children: number[] = [];
  /** The futures that failed without anyone asking for them. */
  readonly unseen = new Set<Future>();
  /**
   * An escaping task outlives its spawner, so that only its own worker knows of it. If a scope
   * has such tasks and loses a worker, nobody can tell what was lost, and the scope fails.
   */
  has_escaping = false;
  /** A worker that died while it had tasks of the scope. */
  dead_worker: number | undefined = undefined;
  /** Only at the home. */
  on_end: (() => void) | undefined = undefined;
  #has_failed = false;

  constructor(scope: number, parent: number) {
    this.scope = this.joined = scope;
    this.parent = parent;
  }

  /** Only the first failure is reported. */
  fail(error: unknown): void {
    if (this.#has_failed) return;
    this.#has_failed = true;
    new Future()._reject(error, this.unseen);
  }
}

/** A task that came from another worker, or a scope's body, with its descendants on this worker. */
export interface Family {
  readonly branch: Branch;
  open: number;
}

export class Scopes {
  readonly #messenger: Messenger;
  readonly #branches = new Map<number, Branch>();
  /** By worker: how many of the losses it has dealt with. */
  readonly #losses_known = new Map<number, number>();
  #is_unsure = false;
  #opened = 0;

  constructor(messenger: Messenger) {
    this.#messenger = messenger;
  }

  /** Opens a scope with this worker as its home. Worker 0's first is the root scope. */
  open(): Family {
    const { me, bound } = this.#messenger.roster;
    const branch = new Branch(this.#opened++ * bound + me, me);
    this.#branches.set(branch.scope, branch);
    return { branch, open: 0 };
  }

  /** For a task from `lender`, which keeps the scope open until it has the task's result. */
  enter(scope: number, lender: number): Family {
    let branch = this.#branches.get(scope);
    if (branch === undefined) {
      branch = new Branch(scope, lender);
      this.#branches.set(scope, branch);
    }
    return { branch, open: 0 };
  }

  /**
   * Before a borrowed job is answered: joins the tree if anything of the scope stays here. Gives
   * whether there are tasks or failures that only this worker knows of.
   */
  before_answer({ branch, open }: Family): boolean {
    branch.has_escaping ||= open > 1 || branch.unseen.size > 0;
    const stays =
      branch.open > 1 ||
      branch.children.length > 0 ||
      branch.has_escaping ||
      branch.dead_worker !== undefined;
    if (stays && !branch.has_joined && branch.on_end === undefined) {
      branch.has_joined = true;
      this.#messenger.send(branch.parent, [Kind.join, branch.scope]);
    }
    return branch.has_escaping;
  }

  /** The workers that keep a scope open here. */
  children(): Set<number> {
    return new Set([...this.#branches.values()].flatMap((branch) => branch.children));
  }

  hold(family: Family): void {
    family.open++;
    family.branch.open++;
  }

  release(family: Family): void {
    family.open--;
    if (--family.branch.open === 0) this.#review(family.branch);
  }

  on_join(child: number, scope: number): void {
    this.#branches.get(scope)?.children.push(child);
  }

  on_leave(child: number, scope: number, { has_escaping, dead_worker, failure }: Report): void {
    const branch = this.#branches.get(scope);
    if (branch === undefined) return;
    branch.children.splice(branch.children.indexOf(child), 1);
    branch.has_escaping ||= has_escaping;
    branch.dead_worker ??= dead_worker;
    if (failure !== undefined) branch.fail(unpack_thrown(failure));
    this.#review(branch);
  }

  /**
   * Mends the trees: the children of the dead join the home. Each survivor then tells all others,
   * and a home ends no scope before it has heard from all, since a join may be on its way.
   */
  on_lost(worker: number): void {
    const { roster } = this.#messenger;
    const { me, lost, bound } = roster;
    this.#is_unsure = true;
    for (const branch of this.#branches.values()) {
      const { children } = branch;
      if (children.includes(worker)) branch.dead_worker ??= worker;
      while (children.includes(worker)) children.splice(children.indexOf(worker), 1);
      if (branch.parent !== worker) continue;
      branch.joined = lost.has(branch.scope % bound) ? ROOT_SCOPE : branch.scope;
      branch.parent = branch.joined % bound;
      branch.has_joined = true;
      if (branch.parent === me) this.on_join(me, branch.joined);
      else this.#messenger.send(branch.parent, [Kind.join, branch.joined]);
    }
    for (const other of roster.others()) this.#messenger.send(other, [Kind.lost, worker]);
    this.#review_all();
  }

  on_loss_known(by: number): void {
    this.#losses_known.set(by, (this.#losses_known.get(by) ?? 0) + 1);
    this.#review_all();
  }

  /** Ends the scopes of this home at once. */
  fail_all(error: unknown): void {
    const branches = [...this.#branches.values()];
    this.#branches.clear();
    for (const branch of branches) {
      branch.fail(error);
      branch.on_end?.();
    }
  }

  #review_all(): void {
    const { size } = this.#messenger.roster.lost;
    this.#is_unsure = this.#messenger.roster
      .others()
      .some((one) => (this.#losses_known.get(one) ?? 0) < size);
    for (const branch of this.#branches.values()) this.#review(branch);
  }

  #review(branch: Branch): void {
    if (branch.open > 0 || branch.children.length > 0) return;
    if (branch.on_end !== undefined && this.#is_unsure) return;
    if (!this.#branches.delete(branch.scope)) return;
    if (branch.on_end === undefined) {
      if (branch.has_joined) this.#leave(branch);
      return;
    }
    this.settle_losses(branch);
    branch.on_end();
  }

  /** At the home, when no task of the scope is left: fails it if some may have been lost unnoticed. */
  settle_losses(branch: Branch): void {
    if (branch.has_escaping && branch.dead_worker !== undefined)
      branch.fail(this.#escaping_lost(branch.dead_worker));
    branch.has_escaping = false;
    branch.dead_worker = undefined;
  }

  #leave({ parent, joined, scope, has_escaping, dead_worker, unseen: [failed] }: Branch): void {
    // What became of the tasks of a dead home's scope matters to nobody.
    const report =
      joined === scope
        ? { has_escaping, dead_worker, failure: failed && pack_thrown(failed._outcome) }
        : { has_escaping: false, dead_worker: undefined, failure: undefined };
    if (parent === this.#messenger.roster.me) this.on_leave(parent, joined, report);
    else this.#messenger.send(parent, [Kind.leave, joined, report]);
  }

  #escaping_lost(worker: number): lci.LciError {
    const rank = this.#messenger.roster.rank_of(worker);
    return new lci.LciError(
      "LCI_PEER_FAILED",
      "that rank is gone, and may have held tasks that outlived their spawners; " +
        "a task can be rejected or run again only while its spawner awaits it",
      { operation: "finish", rank },
    );
  }
}
