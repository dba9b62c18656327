// Where a shim comes from: the cache, else the package's prebuilt one, else the compiler.
import { spawnSync } from "node:child_process";
import { createHash, randomUUID } from "node:crypto";
import {
  accessSync,
  constants,
  existsSync,
  lstatSync,
  mkdirSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { homedir, tmpdir } from "node:os";
import { isAbsolute, join } from "node:path";
import { getEnvironmentData, setEnvironmentData } from "node:worker_threads";
import { load_addon } from "./addon.ts";
import { compile, file_name, type Shim } from "./compile.ts";
import { LciError } from "./errors.ts";
import { BUNDLE, bundled_files, load_dependency, package_path } from "./root.ts";

export type { Shim };

export function check_platform(): void {
  const { platform, arch } = process;
  if (platform === "linux" && (arch === "x64" || arch === "arm64")) return;
  throw new LciError(
    "LCI_BACKEND",
    `bun-lci runs on Linux for x64 and arm64, and this is ${platform} for ${arch}; ` +
      "use a Linux container or virtual machine, or WSL 2 on Windows",
  );
}

function user_cache(): string {
  const chosen = process.env.XDG_CACHE_HOME ?? "";
  return join(isAbsolute(chosen) ? chosen : join(homedir(), ".cache"), "bun-lci");
}

/** For compute nodes and containers whose home folder is read-only. */
function spare_cache(): string {
  return join(tmpdir(), `bun-lci-${process.getuid?.()}`);
}

/** Anyone may make a folder in /tmp, and what lies in this one is run. */
function is_private(folder: string): boolean {
  const status = lstatSync(folder, { throwIfNoEntry: false });
  return !!status?.isDirectory() && status.uid === process.getuid?.() && !(status.mode & 0o022);
}

function make_writable(folder: string): boolean {
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    accessSync(folder, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

function writable_cache(): string {
  const [usual, spare] = [user_cache(), spare_cache()];
  if (make_writable(usual)) return usual;
  if (make_writable(spare) && is_private(spare)) return spare;
  throw new LciError(
    "LCI_BACKEND",
    `cannot keep shims in ${usual} or ${spare}; set XDG_CACHE_HOME to a folder of your own`,
  );
}

function cached(name: string): string | undefined {
  if (existsSync(join(user_cache(), name))) return join(user_cache(), name);
  const spare = join(spare_cache(), name);
  return existsSync(spare) && is_private(spare_cache()) ? spare : undefined;
}

/** A prebuilt shim may want a newer libc, or a library that is not here. */
function fits_here(shim: Shim, path: string): boolean {
  if (shim !== "base") {
    // Loading a network library has side effects, so the loader is only asked.
    const env = { ...process.env, LC_ALL: "C" };
    const { error, status, stdout, stderr } = spawnSync("ldd", [path], { encoding: "utf8", env });
    return error !== undefined || (status === 0 && !`${stdout}${stderr}`.includes("not found"));
  }
  try {
    load_addon(path);
    return true;
  } catch {
    return false;
  }
}

/** Ranks may write at once, and an installed file may be a link into the package manager's store. */
export function write_atomically(path: string, data: string | Uint8Array): void {
  const temporary = `${path}.${randomUUID()}`;
  try {
    writeFileSync(temporary, data);
    renameSync(temporary, path);
  } finally {
    rmSync(temporary, { force: true });
  }
}

/** Only a file can be loaded. It gets a name of its own in the cache, as it may not fit this host. */
function unpacked(name: string): string | undefined {
  const packed = bundled_files()?.shims[name];
  if (packed === undefined) return undefined;
  const own_name = `bundled-${createHash("sha256").update(packed).digest("hex").slice(0, 8)}-${name}`;
  if (cached(own_name) === undefined) {
    const bytes = load_dependency<typeof import("node:zlib")>("node:zlib").gunzipSync(
      Buffer.from(packed, "base64"),
    );
    write_atomically(join(writable_cache(), own_name), bytes);
  }
  return cached(own_name);
}

function prebuilt(shim: Shim, name: string): string | undefined {
  const path = BUNDLE ? unpacked(name) : package_path(`prebuilt/${name}`);
  return path && existsSync(path) && fits_here(shim, path) ? path : undefined;
}

/** Compiles a shim into the cache, in place of any that is there, and gives its path. */
export function build_shim(shim: Shim): string {
  check_platform();
  const path = join(writable_cache(), file_name(shim));
  compile(shim, path);
  return path;
}

/** The path of a shim's shared library, which is built first if need be. */
export function shim_path(shim: Shim): string {
  // Workers inherit the answer: all threads must load the same file, whatever is built meanwhile.
  const key = `${BUNDLE ?? package_path(".")} ${shim}`;
  const known = getEnvironmentData(key);
  if (typeof known === "string") return known;
  check_platform();
  const name = file_name(shim);
  const path = cached(name) ?? prebuilt(shim, name) ?? build_shim(shim);
  setEnvironmentData(key, path);
  return path;
}
