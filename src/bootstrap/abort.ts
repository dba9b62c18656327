// The two ways to end at once: the whole job, or one rank.
import { inspect } from "node:util";
import { load_base, native } from "../../ffi/base.ts";
import { known_identity } from "./identity.ts";
import { Journal } from "./journal.ts";
import { find_launch } from "./launch.ts";
import { write_fully } from "./output.ts";

/** Ends the process from any thread, and runs no exit handler. */
export function exit_rank(code: number): never {
  load_base();
  native.process_exit(code);
  throw new Error("the process did not end");
}

export function fail_rank(error: unknown): never {
  try {
    write_fully(2, `${inspect(error)}\n`);
  } finally {
    exit_rank(1);
  }
}

/** `lci run` reads the journal and kills the other ranks. Elsewhere the job directory tells them. */
export function abort_job(code: number): never {
  try {
    load_base();
    // Another thread may have connected this process to a directory, which knows the rank itself.
    const own = () => ({ pid: "self", journal: native.process_journal(), rank: 0 }) as const;
    const { pid, journal, rank } = known_identity() ?? find_launch() ?? own();
    new Journal(pid, journal).append({ kind: "abort", rank, code });
    native.directory_await_abort();
  } finally {
    exit_rank(code);
  }
}
