// Offloaded collectives run among the offload threads, on a twin of their team, where a rank that
// runs one in place would not be missed. So the owners check that between two collectives in place
// (an epoch) all have offloaded equally many. No run waits for that, as its owner may compute.
//
// An epoch takes one turn on the team, which finds a rank that has offloaded nothing. The rest is a
// count, which a loop knows only as it runs. The owners compare theirs in rounds on a side team: now
// and then while a run lasts, and before the next collective in place, which is held until then.
import * as lci from "../../index.ts";
import { has_code } from "../../layer/errors.ts";
import { per_runtime } from "../../layer/state.ts";
import { is_team, reserve_turns } from "../../layer/turns.ts";
import { is_collective } from "../define/tokens.ts";
import type { Twin } from "../run/machine.ts";
import type { Plan } from "../run/plan.ts";
import { Variable } from "../variable.ts";

/** The twins of a team are used in rotation, which bounds their number. */
const TWINS = 64;
/** With the operation `"bor"`, unlike any collective that a program is likely to make. */
const OPENING_LENGTH = 13;
/** Above the ids of teams, which are added to it. */
const SIDE_KEY = 2 ** 52;
const ROUND_EVERY_MS = 50;
/** How long graphs that differ may hold a collective up, for their loops to show their counts. */
const UNSETTLED_MS = 1000;
const CONTROL_FLOW = new Set(["if", "while", "goto"]);

/** The collectives of one run on one team. */
export interface Share extends Twin {
  nodes: number;
  on_failure(error: lci.LciError): void;
}

/** The latest of each team, by its id. */
const epochs = per_runtime(() => new Map<number, Epoch>());

function mix_error(cause?: lci.LciError): lci.LciError {
  const problem =
    "a collective is offloaded on some ranks only; offload it on all or on none, and go on with a new team";
  return new lci.LciError("LCI_INVALID_ARGUMENT", problem, { cause });
}

/** If it ends at once it runs no handler, which could begin a collective out of turn. */
function reduce(
  team: lci.Team,
  values: Int16Array | Float64Array,
  op: "bor" | "min",
  then: (error?: lci.LciError) => void,
): void {
  const handler = lci.alloc_handler_x(({ error }) => then(error)).urgent(true)();
  if (
    lci
      .allreduce_x<Int16Array | Float64Array>(values, values, op)
      .team(team)
      .comp(handler)()
      .is_done()
  )
    then();
}

export class Epoch {
  /** Its turn on the team. */
  readonly turn: number;
  readonly #team: lci.Team;
  readonly #side: lci.Team;
  readonly #shares = new Set<Share>();
  #nodes = 0;
  /** Of runs without control flow, and of those that have ended. */
  #counted = 0;
  /** A run that fails leaves its loops at different counts. */
  #is_exact = true;
  #closed_at: number | undefined;
  #is_in_round = false;
  #is_over = false;
  #release: ((error?: lci.LciError) => void) | undefined;
  #disarm: (() => void) | undefined;

  constructor(team: lci.Team) {
    this.#team = team;
    this.#side = lci.alloc_team_x(team.ranks).key(SIDE_KEY + team.get_attr_id())();
    this.turn = lci.idiom.collective_count(team);
  }

  get is_open(): boolean {
    return this.#closed_at === undefined && !this.#is_over;
  }

  add(share: Share): void {
    this.#shares.add(share);
    this.#nodes += share.nodes;
    if (share.begun === undefined) this.#counted += share.nodes;
    if (this.#release === undefined) this.#open();
    this.#keep_time();
  }

  remove(share: Share, has_failed: boolean): void {
    this.#shares.delete(share);
    this.#counted += share.begun?.[0] ?? 0;
    if (has_failed && share.begun !== undefined) this.#is_exact = false;
    this.#keep_time();
    if (!this.is_open) this.#compare();
  }

  #open(): void {
    epochs().set(this.#team.get_attr_id(), this);
    this.#is_in_round = true;
    const judge = (error?: lci.LciError) => {
      this.#is_in_round = false;
      const is_mix = has_code(error, "LCI_INVALID_ARGUMENT");
      if (error) this.#end(is_mix ? mix_error(error) : error, this.#nodes - 1);
      else if (!this.is_open) this.#compare();
    };
    // Deferred, so that it never comes before the hold.
    reduce(this.#team, new Int16Array(OPENING_LENGTH), "bor", (error) =>
      lci.idiom.defer(() => judge(error), true),
    );
    this.#release = lci.idiom.hold_collectives(this.#team, () => {
      this.#closed_at ??= lci.idiom.clock_ms();
      this.#compare();
    });
  }

  #keep_time(): void {
    if (this.#shares.size === 0 || this.#is_over) {
      this.#disarm?.();
      this.#disarm = undefined;
      return;
    }
    this.#disarm ??= lci.idiom.arm({ timeout: ROUND_EVERY_MS }, () => {
      this.#disarm = undefined;
      this.#keep_time();
      this.#compare();
    });
  }

  #compare(): void {
    if (this.#is_in_round || this.#is_over) return;
    const loops = [...this.#shares].flatMap(({ begun }) => (begun ? [begun[0]] : []));
    const least = loops.reduce((sum, begun) => sum + begun, this.#counted);
    const most = !this.is_open && this.#is_exact && loops.length === 0 ? least : Infinity;
    const held_ms = lci.idiom.clock_ms() - (this.#closed_at ?? Infinity);
    const is_unsettled = loops.length > 0 && held_ms < UNSETTLED_MS;
    const nodes = this.#nodes;
    const all = Float64Array.of(-least, most, -this.is_open, -is_unsettled, nodes, -nodes);
    const judge = (error?: lci.LciError) => {
      const [greatest_least, least_most, any_open, any_unsettled, fewest_nodes, most_nodes] =
        all.map(Math.abs);
      this.#is_in_round = false;
      // The held collectives find a lost rank by themselves.
      if (error) this.#end();
      else if (greatest_least > least_most) this.#end(mix_error(), least - least_most);
      else if (!any_open && (fewest_nodes === most_nodes || !any_unsettled)) this.#end();
      else if (!this.is_open && (any_open || !is_unsettled || this.#shares.size === 0))
        this.#compare();
    };
    this.#is_in_round = true;
    try {
      reduce(this.#side, all, "min", judge);
    } catch (error) {
      judge(error as lci.LciError);
    }
  }

  /** `owed` turns pair with the collectives that other ranks have made in place instead. */
  #end(error?: lci.LciError, owed = 0): void {
    this.#is_over = true;
    this.#keep_time();
    this.#release?.(error);
    if (error === undefined) return;
    for (const share of this.#shares) share.on_failure(error);
    reserve_turns(this.#team, owed)();
  }
}

/** The collectives of a plan by team, as far as that is known before the run. */
export function shares_of({ origins }: Plan, on_failure: Share["on_failure"]): [Epoch, Share][] {
  const given = origins.flatMap(({ deferred }) =>
    deferred && is_collective(deferred) ? [deferred.args.team ?? lci.get_default_team()] : [],
  );
  const is_straight = given.every(is_team) && !origins.some(({ kind }) => CONTROL_FLOW.has(kind));
  const teams = given.map((one) => (one instanceof Variable ? one._get() : one)).filter(is_team);
  return [...new Set(teams.map((team) => team.get_attr_id()))].map((id) => {
    const uses = teams.filter((team) => team.get_attr_id() === id);
    const [team] = uses;
    const latest = epochs().get(id);
    const epoch = latest?.is_open ? latest : new Epoch(team);
    const begun = is_straight ? undefined : new Float64Array(new SharedArrayBuffer(8));
    return [epoch, { team, twin: epoch.turn % TWINS, begun, nodes: uses.length, on_failure }];
  });
}

/** In the offload thread, where `team` is the first twin. Gives those to use, by that one's id. */
export function twins_by_id(twins: Twin[]): Map<number, Twin> {
  return new Map(
    twins.map(({ team, twin, begun }) => {
      const id = team.get_attr_id();
      const used = twin === 0 ? team : lci.alloc_team_x(team.ranks).key(id + twin)();
      return [id, { team: used, twin, begun }];
    }),
  );
}
