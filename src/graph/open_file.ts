// Open files, which any thread of the process can use and close.
import { closeSync, constants, openSync } from "node:fs";
import * as lci from "../index.ts";
import type { OpenFile } from "./variable.ts";

const { O_CREAT, O_RDONLY, O_RDWR, O_TRUNC } = constants;

export const MODES = {
  read: O_RDONLY,
  update: O_RDWR,
  create: O_RDWR | O_CREAT,
  replace: O_RDWR | O_CREAT | O_TRUNC,
};
/** `"update"` needs the file to exist, `"create"` makes it if not, and `"replace"` also empties it. */
export type FileMode = keyof typeof MODES;

const LIMITS = ["ENOSPC", "EDQUOT", "EFBIG", "EMFILE", "ENFILE", "ENOMEM"];

function on_path<R>(operation: string, path: string, action: () => R): R {
  try {
    return action();
  } catch (cause) {
    const { code = "", message } = cause as NodeJS.ErrnoException;
    const kind = LIMITS.includes(code) ? "LCI_LIMIT" : "LCI_INVALID_ARGUMENT";
    throw new lci.LciError(kind, `"${path}": ${message}`, { operation, cause });
  }
}

export function open_file(operation: string, path: string, mode: FileMode): OpenFile {
  const _descriptor = new Int32Array(new SharedArrayBuffer(4));
  _descriptor[0] = on_path(operation, path, () => openSync(path, MODES[mode]));
  return { path, _descriptor };
}

export function is_open(file: OpenFile): boolean {
  return Atomics.load(file._descriptor, 0) >= 0;
}

export function on_file<R>(
  operation: string,
  file: OpenFile,
  action: (descriptor: number) => R,
): R {
  if (!is_open(file))
    throw new lci.LciError("LCI_FREED", `"${file.path}" has been closed`, { operation });
  return on_path(operation, file.path, () => action(file._descriptor[0]));
}

export function close_file(operation: string, file: OpenFile): void {
  on_file(operation, file, () => closeSync(Atomics.exchange(file._descriptor, 0, -1)));
}
