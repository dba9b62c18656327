import { adapter } from "./adapter.ts";
import { load_addon } from "./addon.ts";
import { shim_path } from "./build.ts";
import { type Bound, signature } from "./signature.ts";

const SYMBOLS = {
  heap_open: signature("f64"),
  heap_take: signature("i32", "i32"),
  heap_give: signature("void", "i32", "i32"),

  address_of: signature("f64", "bytes"),
  copy_in: signature("void", "bytes", "f64", "f64", "f64"),
  copy_out: signature("void", "f64", "bytes", "f64", "f64"),
  copy_between: signature("void", "bytes", "f64", "bytes", "f64", "f64"),
  copy: signature("void", "f64", "f64", "f64"),
  allocate: signature("f64", "f64", "f64"),
  free: signature("void", "f64"),
  copy_strided: signature("void", "bytes", "f64", "f64", "bytes", "f64", "f64", "f64", "f64"),
  accumulate: signature("void", "f64", "i32", "f64", "f64"),
  atomic: signature("void", "f64", "i32", "f64"),
  reduce: signature("void", "i32", "i32", "bytes", "f64", "bytes", "f64", "bytes", "f64", "f64"),

  page_size: signature("i32"),
  arena_share: signature("i32", "f64", "f64"),
  arena_alias: signature("i32", "f64", "f64", "f64"),
  arena_publish: signature("i32", "i32"),
  arena_withdraw: signature("void", "i32"),
  arena_find: signature("f64", "f64", "f64"),
  arena_remappings: signature("i32"),
  arena_unshare: signature("void", "f64", "i32"),

  library_variable: signature("void", "bytes", "bytes"),
  endpoint_open: signature("f64", "bytes", "bytes", "bytes", "bytes", "bytes", "bytes"),
  endpoint_close: signature("void", "f64"),
  endpoint_capabilities: signature("i32", "f64"),
  endpoint_fd: signature("i32", "f64"),
  endpoint_pending: signature("i32", "f64"),
  endpoint_address: signature("i32", "f64", "bytes"),
  endpoint_arm: signature("i32", "f64"),
  endpoint_errno: signature("i32", "f64"),
  endpoint_error: signature("void", "f64", "bytes"),
  endpoint_poll: signature("i32", "f64", "i32", "i32"),
  link_connect: signature("f64", "f64", "bytes", "i32", "i32"),
  link_disconnect: signature("void", "f64", "f64"),
  link_capabilities: signature("i32", "f64", "f64"),
  link_route: signature("void", "f64", "f64", "bytes"),
  link_map: signature("f64", "f64", "f64", "i32", "f64", "f64"),
  link_inject: signature("i32", "f64", "f64", "i32", "i32", "i32", "i32", "bytes", "f64", "i32"),
  link_send: signature("i32", "f64", "f64", "i32"),
  link_transfer: signature(
    "i32",
    "f64",
    "f64",
    "i32",
    "f64",
    "f64",
    "f64",
    "i32",
    "f64",
    "f64",
    "i32",
  ),
  region_register: signature("f64", "f64", "f64", "f64", "i32"),
  region_deregister: signature("void", "f64", "f64"),
  region_key: signature("i32", "f64", "f64", "f64"),
  layouts: signature("void", "bytes"),
  record_layouts: signature("void", "bytes"),

  process_journal: signature("i32"),
  process_follow: signature("void", "i32"),
  process_exit: signature("void", "i32"),
  process_bind: signature("void", "i32"),
  process_watch_parent: signature("void"),
  process_watch_launcher: signature("void", "i32", "i32"),
  process_channel: signature("i32", "i32", "bytes"),
  process_resize: signature("void", "i32", "i32"),
  process_block: signature("void", "i32"),
  process_clock: signature("f64"),
  process_confinement: signature("i32"),

  socket_open: signature("i32", "bytes", "i32", "i32", "i32"),
  socket_port: signature("i32", "i32"),
  socket_is_unix: signature("i32", "i32"),
  socket_accept: signature("i32", "i32"),
  socket_guard: signature("void", "i32", "i32"),
  socket_send: signature("i32", "i32", "bytes", "i32", "i32"),
  socket_receive: signature("i32", "i32", "bytes", "i32", "i32"),
  poller_open: signature("i32"),
  poller_add: signature("void", "i32", "i32"),
  poller_wait: signature("i32", "i32", "bytes", "i32", "i32"),
  directory_claim: signature("i32", "bytes"),
  directory_inbox: signature("i32"),
  directory_attach: signature("void", "i32", "i32"),
  directory_await_abort: signature("void"),
  directory_sync: signature("i32"),
  process_may_read: signature("i32"),

  thread_enter: signature("i32", "i32", "bytes"),
  thread_leave: signature("void"),
  thread_linger: signature("void", "f64"),
  thread_abandon: signature("void"),
  thread_guard: signature("void", "i32", "i32"),
  thread_unguard: signature("void", "i32"),
  thread_wake: signature("void", "i32"),
  thread_count: signature("i32"),
  thread_yield: signature("void"),
  thread_hush: signature("void"),
  thread_sleep: signature("void", "bytes", "i32", "i32"),
  watch: signature("void", "bytes", "i32", "i32"),
  watch_stop: signature("void"),
};

/**
 * The base shim's functions, once `load_base` has run. It is one constant object, filled in place,
 * so that the JIT calls each function directly.
 */
export const native = {} as Bound<typeof SYMBOLS>;

let loaded = false;
let wake_listener = (): void => {};

/** Sets what the event loop runs when a `native.watch` ends. */
export function on_native_wake(listener: () => void): void {
  wake_listener = listener;
}

export function load_base(): void {
  if (loaded) return;
  const path = shim_path("base");
  Object.assign(native, adapter().bind(path, SYMBOLS));
  load_addon(path).attach_thread(() => wake_listener());
  loaded = true;
}

/** The address of a view's bytes. It holds while the view is alive and not detached. */
export function pin(view: NodeJS.TypedArray): number {
  // A small array's bytes move when its buffer is first asked for. Using the buffer keeps the JIT
  // from dropping the read.
  return view.buffer.byteLength === 0 ? 0 : native.address_of(view);
}
