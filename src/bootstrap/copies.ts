// A thread may load the library twice: from two installs, or again after `bun --hot` has reloaded the
// program. Only one copy can be in the job, since they share the shim's state.
import { LciError } from "../../ffi/errors.ts";
import { BUNDLE, package_path } from "../../ffi/root.ts";

interface Copy {
  path: string;
  /** Frees all its runtimes. */
  finalise(): void;
}

const KEY = Symbol.for("bun-lci: the copy that has joined");
const holder = globalThis as { [KEY]?: Copy };
const PATH = BUNDLE ?? package_path(".");
let own: Copy | undefined;

export const IS_HOT = process.versions.bun !== undefined && process.execArgv.includes("--hot");

/** Takes `undefined` on leaving the job. */
export function note_joined(finalise: (() => void) | undefined): void {
  own = finalise && { path: PATH, finalise };
  holder[KEY] = own;
}

/** What to say if another copy has joined in this thread. */
export function other_copy(): string | undefined {
  const other = holder[KEY];
  if (other === undefined || other === own) return undefined;
  return other.path === PATH
    ? `${PATH} was loaded again, as after a reset of modules, and the first copy is still initialised; call its g_runtime_fina() first`
    : `this is a second copy of bun-lci (${PATH}), and the one in ${other.path} is initialised; keep one, as with \`npm dedupe\``;
}

/** Call before joining. After a hot reload, it finalises what the program left initialised. */
export function require_only_copy(): void {
  if (IS_HOT && holder[KEY]?.path === PATH) holder[KEY].finalise();
  const problem = other_copy();
  if (problem) throw new LciError("LCI_INVALID_ARGUMENT", problem, { operation: "g_runtime_init" });
}
