export type { StreamAttributes } from "./connection.ts";
export type { ListenerAttributes } from "./connection_manager.ts";
export type { StreamSocket } from "./duplex.ts";
export {
  abort,
  abort_x,
  accept,
  accept_x,
  close,
  close_x,
  connect,
  connect_x,
  get_stats,
  get_stats_x,
  type Listener,
  listen,
  listen_x,
  recv,
  recv_x,
  type StreamStats,
  send,
  send_x,
  shutdown,
  shutdown_x,
  to_duplex,
  to_duplex_x,
} from "./operations.ts";
export type { Mode, TransferCounts } from "./protocol.ts";
export type { Stream } from "./stream.ts";
