import { idiom } from "../index.ts";

export * from "./collectives.ts";
export { load_graph, load_graph_x } from "./graph_file.ts";
export type { GraphMember, PathLanes, PathSpoke } from "./graph_member.ts";
export type {
  Graph,
  GraphAllocator,
  GraphBlock,
  GraphBuffer,
  GraphCollective,
  GraphEnd,
  GraphInstance,
  GraphPath,
} from "./graph_model.ts";
export * from "./graph_operations.ts";
export {
  alloc_named_memory,
  alloc_named_memory_x,
  free_named_memory,
  free_named_memory_x,
  type NamedMemory,
  open_named_memory,
  open_named_memory_x,
} from "./named_memory.ts";
export {
  path_create,
  path_create_x,
  path_destroy,
  path_destroy_x,
  path_recv,
  path_recv_x,
  path_send,
  path_send_test,
  path_send_test_x,
  path_send_x,
} from "./operations.ts";
export type { Path, PathBuffer, PathMessage } from "./path.ts";
export type { Endpoint, PathSettings, Topic } from "./settings.ts";

idiom.run_bundled_worker("datagram_worker", () => require("./datagram_worker.ts"));
idiom.run_bundled_worker("tcp_worker", () => require("./tcp_worker.ts"));
