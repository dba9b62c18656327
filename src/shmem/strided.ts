// Puts and gets of every so-manyth element, such as a column.
import * as lci from "../index.ts";
import { define_operation } from "../layer/operation.ts";
import { part_of, shmem_steps } from "./heap.ts";
import { post_of, TRANSFER } from "./transfers.ts";

const { builder_of, check, invalid, param } = lci.idiom;

const STRIDED = {
  ...TRANSFER,
  /** The distance between the remote elements, in elements. */
  stride: param.required<[stride: number]>(check.integer(1)),
  /** The same for the local ones. */
  local_stride: param.defaulted<[local_stride?: number]>(check.integer(1), 1),
};

function strided(direction: "put" | "get") {
  const name = `${direction}_strided`;
  return define_operation(name, {
    params: STRIDED,
    positional: ["array", "index", "rank", "local", "stride", "local_stride"],
    ...shmem_steps<typeof STRIDED, void>(name, function* (args) {
      const { index, rank, local, stride, local_stride } = args;
      const part = part_of(name, args.array);
      if (!(local instanceof part.type)) throw invalid(name, `local must be a ${part.type.name}`);
      const room = Math.ceil((local.length - args.local_index) / local_stride);
      const { count = Math.max(room, 0) } = args;
      if (count > room)
        throw invalid(name, `local has room for ${Math.max(room, 0)} elements, and not ${count}`);
      part.check_range(name, index, count === 0 ? 0 : (count - 1) * stride + 1, rank);
      const route = part.heap.any_route(name, rank);
      const layout = (distance: number) => ({
        count,
        size: part.width,
        stride: distance * part.width,
      });
      route.is_behind = true;
      yield post_of(direction, part, route, args, count)
        .size(undefined)
        .strided(layout(local_stride))
        .remote_strided(layout(stride));
    }),
  });
}

/** As `put`, into every `stride`th element from `index` on. */
export const put_strided = strided("put");
/** The builder of {@link put_strided}. */
export const put_strided_x = builder_of(put_strided);
/** As `get`, from every `stride`th element from `index` on. */
export const get_strided = strided("get");
/** The builder of {@link get_strided}. */
export const get_strided_x = builder_of(get_strided);
