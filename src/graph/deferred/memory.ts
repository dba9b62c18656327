// Allocating, copying and freeing memory.

import * as lci from "../../index.ts";
import { ARRAYS, NUMERIC_TYPES, type NumericType, type Variable } from "../variable.ts";
import { bytes_check, type Count, count_check, known, result_param } from "./declare.ts";

const { builder_of, check, define_operation, invalid, param } = lci.idiom;

/** A buffer, or a variable that holds one. */
export type Bytes = lci.LciBuffer | Variable<"buffer">;

const OF_VARIABLE = {
  /** The variable that holds the buffer. */
  variable: result_param("buffer", "buffer"),
};
const ALLOCATING = {
  ...OF_VARIABLE,
  /** In bytes. */
  size: param.required<[size: Count]>(count_check),
  /** The type of its elements. */
  type: param.defaulted<[type?: NumericType]>(check.one_of(...NUMERIC_TYPES), "uint8"),
};
const COPYING = {
  /** Where the bytes go. */
  target: param.required<[target: Bytes]>(bytes_check),
  /** Where they come from. It may overlap the target. */
  source: param.required<[source: Bytes]>(bytes_check),
  /** How many bytes, if not the rest of the source. */
  size: param.optional<[size?: Count]>(count_check),
  /** Where in the target to start, in bytes. */
  target_offset: param.defaulted<[target_offset?: Count]>(count_check, 0),
  /** Where in the source to start, in bytes. */
  source_offset: param.defaulted<[source_offset?: Count]>(count_check, 0),
};

/** Gives a variable a new, zeroed typed array that threads can share. */
export const alloc_buffer = define_operation("alloc_buffer", {
  params: ALLOCATING,
  positional: ["variable", "size", "type"],
  run(args): void {
    const { variable, size, type } = known("alloc_buffer", ALLOCATING, args);
    if (size % ARRAYS[type].BYTES_PER_ELEMENT !== 0)
      throw invalid("alloc_buffer", `${size} bytes are not a whole number of ${type} elements`);
    let memory: SharedArrayBuffer;
    try {
      memory = new SharedArrayBuffer(size);
    } catch (cause) {
      const problem = `alloc_buffer: JavaScript cannot allocate ${size} bytes`;
      throw new lci.LciError("LCI_LIMIT", problem, { cause });
    }
    variable._set("alloc_buffer", new ARRAYS[type](memory as never));
  },
});

/** Empties a buffer variable. The memory goes once nothing else refers to it. */
export const free_buffer = define_operation("free_buffer", {
  params: OF_VARIABLE,
  positional: ["variable"],
  run({ variable }): void {
    if (!variable.is_set)
      throw new lci.LciError("LCI_FREED", `"${variable.name}" holds no buffer`, {
        operation: "free_buffer",
      });
    variable._clear();
  },
});

/** Copies bytes from one buffer to another. */
export const copy_buffer = define_operation("copy_buffer", {
  params: COPYING,
  positional: ["target", "source", "size"],
  run(given): void {
    const args = known("copy_buffer", COPYING, given);
    const source = lci.idiom.bytes_of("copy_buffer", args.source, args.source_offset, args.size);
    lci.idiom.bytes_of("copy_buffer", args.target, args.target_offset, source.length).set(source);
  },
});

/** The builder of {@link alloc_buffer}. */
export const alloc_buffer_x = builder_of(alloc_buffer);
/** The builder of {@link free_buffer}. */
export const free_buffer_x = builder_of(free_buffer);
/** The builder of {@link copy_buffer}. */
export const copy_buffer_x = builder_of(copy_buffer);
