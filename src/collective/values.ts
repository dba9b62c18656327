// Collectives on values. Each is one run in two halves: the sizes, and then the bytes.

import { decode, encode } from "../core/base/codec.ts";
import { type Args, builder_of, define_operation } from "../core/base/operation.ts";
import { check, param } from "../core/base/param.ts";
import { job_of, kind_of, PLAIN } from "./jobs.ts";
import { enter, promise_of, refuse, start } from "./launch.ts";
import { ROOT, WAITING } from "./params.ts";
import { total } from "./plan.ts";
import { PLANNERS } from "./planners.ts";
import type { Run } from "./run.ts";
import { allocate, NOTHING } from "./workspace.ts";

const BROADCAST = kind_of("broadcast_value", PLANNERS.broadcast, ROOT);
const ALLGATHER = kind_of("allgather_value", PLANNERS.allgather);

const GATHERING = {
  /** Whatever `send_value` can carry. It is copied before the call returns. */
  value: param.defaulted<[value: unknown]>(check.anything, undefined),
  ...WAITING,
};
const BROADCASTING = { ...GATHERING, ...ROOT };

function packed(run: Run, value: unknown): Uint8Array {
  try {
    return encode(run.name, value);
  } catch (error) {
    return refuse(run, error);
  }
}

const broadcasting = define_operation("broadcast_value", {
  params: BROADCASTING,
  positional: ["value", "root"],
  run(args: Args<typeof BROADCASTING>): Promise<unknown> {
    const { name } = BROADCAST;
    const { root } = args;
    const run = enter(name, args, root);
    const is_root = run.group.me === root;
    let bytes: Uint8Array = is_root ? packed(run, args.value) : NOTHING;
    const size = Float64Array.of(bytes.length);
    run.sequel = () => {
      if (!is_root) bytes = allocate(name, size[0]);
      return job_of(BROADCAST, run.group, { ...PLAIN, root, buffer: bytes });
    };
    start(run, args, BROADCAST, { ...PLAIN, root, buffer: size });
    return promise_of(run, () => decode(name, bytes, []));
  },
});

const gathering = define_operation("allgather_value", {
  params: GATHERING,
  positional: ["value"],
  run(args: Args<typeof GATHERING>): Promise<unknown[]> {
    const { name } = ALLGATHER;
    const run = enter(name, args, 0);
    const send = packed(run, args.value);
    const counts = new Float64Array(run.group.ranks.length);
    let recv: Uint8Array = NOTHING;
    run.sequel = () => {
      recv = allocate(name, total([...counts]));
      return job_of(ALLGATHER, run.group, { ...PLAIN, send, recv, counts });
    };
    start(run, args, ALLGATHER, { ...PLAIN, send: Float64Array.of(send.length), recv: counts });
    let end = 0;
    return promise_of(run, () =>
      Array.from(counts, (size) => {
        end += size;
        return decode(name, recv.subarray(end - size, end), []);
      }),
    );
  },
});

/** Gives every rank a copy of the root's value. What the other ranks pass is ignored. */
export const broadcast_value = broadcasting as <T>(
  value: T | undefined,
  root?: number,
) => Promise<T>;
/** Gives every rank copies of the values of all ranks, in rank order. */
export const allgather_value = gathering as <T>(value: T) => Promise<T[]>;

/** The builder of {@link broadcast_value}. */
export const broadcast_value_x = builder_of(broadcasting);
/** The builder of {@link allgather_value}. */
export const allgather_value_x = builder_of(gathering);
