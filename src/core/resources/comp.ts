import type { LciError } from "../../../ffi/errors.ts";
import type { Attributes } from "../base/attributes.ts";
import { invalid } from "../base/param.ts";
import { resource_with } from "../base/resource.ts";
import type { Status } from "../base/status.ts";
import { Mode } from "../state/sink.ts";
import { drop_rcomps_of } from "./rcomps.ts";

/** The attributes of every completion object. */
export type CompAttributes = Pick<Attributes, "zero_copy_am" | "shared">;

/**
 * A completion object: it is told when operations end and when active messages arrive. Extend it
 * and write `signal` to make your own, which then runs like a handler.
 */
export abstract class Comp extends resource_with<CompAttributes>("shared", "zero_copy_am") {
  /** @internal */
  _mode: number = Mode.user_callback;
  /** @internal */
  _record = 0;
  /** @internal */
  readonly _zero_copy: boolean;

  constructor(attributes: Partial<Pick<CompAttributes, "zero_copy_am">> = {}) {
    super({ shared: false, zero_copy_am: false, ...attributes });
    this._zero_copy = this._attributes.zero_copy_am === true;
  }

  /** Called once for each operation that ends, with success or with an error. */
  abstract signal(status: Status): void;

  /** @internal */
  override _free(): void {
    drop_rcomps_of(this);
  }
}

/** As a post's `comp`: no completion object, so the call blocks. */
export const COMP_NULL = null;

/** Every fast path declines an object that is freed, and every call but a post refuses it. */
class NullRetry extends Comp {
  override _freed = true;
  override _name = "COMP_NULL_RETRY";

  override signal(): void {}

  override _unusable(operation: string): LciError {
    return invalid(operation, "only a send, active message, put or receive takes COMP_NULL_RETRY");
  }
}

/** As a post's `comp`: it answers done or retry, and never blocks. */
export const COMP_NULL_RETRY: Comp = new NullRetry();

/** Calls a function for each status, during progress, on the thread that made it. */
export class Handler extends Comp {
  readonly #handle: (status: Status) => void;

  /** @internal */
  constructor(
    handle: (status: Status) => void,
    urgent: boolean,
    attributes: Pick<CompAttributes, "zero_copy_am">,
  ) {
    super(attributes);
    if (urgent) this._mode = Mode.library_callback;
    this.#handle = handle;
  }

  /** Calls the function. */
  override signal(status: Status): void {
    // biome-ignore lint/correctness/noVoidTypeReturn: the promise of an async function is watched.
    return this.#handle(status);
  }
}
