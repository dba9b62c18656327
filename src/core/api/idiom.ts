// What a library on top of this one needs in order to offer operations in the same idiom.
export { LIMIT_PARAMS } from "../base/limit_params.ts";
export {
  type Args,
  type BuilderInfo,
  builder_of,
  type Declaration,
  define_operation,
  inspect_builder,
  type Operation,
  type Params,
} from "../base/operation.ts";
export { type Check, check, invalid, type Param, param } from "../base/param.ts";
export { type StatusFields, status_from as make_status } from "../base/status.ts";
