// bun-lci/mailbox: puts and gets that name a mailbox, whose owner decides which memory that is.

import { idiom } from "../index.ts";

export type { Completion, Piece } from "./epochs.ts";
export { CATCH_ALL, type Sender, type WindowAttributes } from "./mailbox.ts";
export * from "./origin_operations.ts";
export type { LaterPuts } from "./target.ts";
export {
  close_window,
  close_window_x,
  end_epoch,
  end_epoch_x,
  get_epoch,
  get_epoch_x,
  list_completed,
  list_completed_x,
  open_window,
  open_window_x,
  post_buffer,
  post_buffer_x,
  rewind,
  rewind_x,
  type Window,
  wait_buffer,
  wait_buffer_x,
} from "./window.ts";

idiom.run_bundled_worker("placer_entry", () => require("./placer_entry.ts"));
