import { createHash } from "node:crypto";
import { pin } from "../../../ffi/base.ts";
import { invalid } from "../base/param.ts";
import { current_job } from "../heap/thread.ts";

type Fields = [
  rank: number,
  incarnation: number,
  uid: number,
  region: number,
  size: number,
  arena: number,
  misalignment: number,
];

// Packed: a checksum, the fields and the key's length as doubles, then the key.
const SUM_BYTES = 8;
const HEAD_BYTES = SUM_BYTES + 8 * 8;

/** A network library would take a damaged key, or one from another job, for an address. */
function checksum(bytes: Uint8Array): Buffer {
  const hash = createHash("sha256")
    .update(current_job("rmr").job)
    .update(bytes.subarray(SUM_BYTES));
  return hash.digest().subarray(0, SUM_BYTES);
}

/** Names a registered region to other ranks. */
export class Rmr {
  /** The rank that owns the region. */
  readonly rank: number;
  /** The region's size in bytes. */
  readonly size: number;
  /** @internal */
  readonly _fields: Fields;
  /** @internal Those of the fields that every access needs. */
  readonly _incarnation: number;
  /** @internal */
  readonly _uid: number;
  /** @internal */
  readonly _region: number;
  /** @internal */
  readonly _arena: number;
  /** @internal */
  readonly _key: Uint8Array;
  /** @internal */
  readonly _key_address: number;

  /** @internal */
  constructor(fields: Fields, key: Uint8Array) {
    // Doubles from a packed rmr would make every later use of these slower.
    this.rank = fields[0] | 0;
    this._incarnation = fields[1] | 0;
    this._uid = fields[2] | 0;
    this._region = fields[3] | 0;
    this.size = fields[4];
    this._arena = fields[5];
    this._fields = fields;
    this._key = key;
    this._key_address = pin(key);
  }

  /** Bytes to send to a peer, which reads them with `unpack_rmr`. They hold for this job only. */
  pack(): Uint8Array {
    const bytes = new Uint8Array(HEAD_BYTES + this._key.length);
    new Float64Array(bytes.buffer, SUM_BYTES, 8).set([...this._fields, this._key.length]);
    bytes.set(this._key, HEAD_BYTES);
    bytes.set(checksum(bytes));
    return bytes;
  }
}

/** Ignores bytes after the end, as those of a larger receive buffer. */
export function read_rmr(bytes: Uint8Array): Rmr {
  if (bytes.length >= HEAD_BYTES) {
    const numbers = [...new Float64Array(bytes.slice(SUM_BYTES, HEAD_BYTES).buffer)];
    const packed = bytes.subarray(0, HEAD_BYTES + (numbers.pop() ?? 0));
    if (checksum(packed).equals(bytes.subarray(0, SUM_BYTES)))
      return new Rmr(numbers as Fields, packed.slice(HEAD_BYTES));
  }
  throw invalid("unpack_rmr", "these bytes are not what rmr.pack() gave in this job");
}
