// Every file of c/, since bundlers cannot list a folder. A test holds this list complete.
import backend_h from "../c/backend.h" with { type: "text" };
import base_addon_c from "../c/base/addon.c" with { type: "text" };
import base_arena_c from "../c/base/arena.c" with { type: "text" };
import base_arena_h from "../c/base/arena.h" with { type: "text" };
import base_atomic_c from "../c/base/atomic.c" with { type: "text" };
import base_base_h from "../c/base/base.h" with { type: "text" };
import base_bytes_c from "../c/base/bytes.c" with { type: "text" };
import base_directory_client_c from "../c/base/directory_client.c" with { type: "text" };
import base_endpoint_c from "../c/base/endpoint.c" with { type: "text" };
import base_heap_c from "../c/base/heap.c" with { type: "text" };
import base_napi_h from "../c/base/napi.h" with { type: "text" };
import base_node_bind_c from "../c/base/node_bind.c" with { type: "text" };
import base_node_calls_c from "../c/base/node_calls.c" with { type: "text" };
import base_process_c from "../c/base/process.c" with { type: "text" };
import base_reduce_c from "../c/base/reduce.c" with { type: "text" };
import base_shm_c from "../c/base/shm.c" with { type: "text" };
import base_shm_h from "../c/base/shm.h" with { type: "text" };
import base_shm_link_c from "../c/base/shm_link.c" with { type: "text" };
import base_shm_poll_c from "../c/base/shm_poll.c" with { type: "text" };
import base_socket_c from "../c/base/socket.c" with { type: "text" };
import base_thread_c from "../c/base/thread.c" with { type: "text" };
import base_thread_h from "../c/base/thread.h" with { type: "text" };
import environment_h from "../c/environment.h" with { type: "text" };
import ofi_choice_c from "../c/ofi/choice.c" with { type: "text" };
import ofi_choice_h from "../c/ofi/choice.h" with { type: "text" };
import ofi_janitor_c from "../c/ofi/janitor.c" with { type: "text" };
import ofi_ofi_c from "../c/ofi/ofi.c" with { type: "text" };
import ofi_ofi_h from "../c/ofi/ofi.h" with { type: "text" };
import ofi_setup_c from "../c/ofi/setup.c" with { type: "text" };
import ofi_shm_c from "../c/ofi/shm.c" with { type: "text" };
import ofi_spinlock_c from "../c/ofi/spinlock.c" with { type: "text" };
import pmix_pmix_c from "../c/pmix/pmix.c" with { type: "text" };
import rdma_h from "../c/rdma.h" with { type: "text" };
import staging_h from "../c/staging.h" with { type: "text" };
import ucx_setup_c from "../c/ucx/setup.c" with { type: "text" };
import ucx_ucx_c from "../c/ucx/ucx.c" with { type: "text" };
import ucx_ucx_h from "../c/ucx/ucx.h" with { type: "text" };
import wire_h from "../c/wire.h" with { type: "text" };

export const sources = {
  "c/backend.h": backend_h,
  "c/base/addon.c": base_addon_c,
  "c/base/arena.c": base_arena_c,
  "c/base/arena.h": base_arena_h,
  "c/base/atomic.c": base_atomic_c,
  "c/base/base.h": base_base_h,
  "c/base/bytes.c": base_bytes_c,
  "c/base/directory_client.c": base_directory_client_c,
  "c/base/endpoint.c": base_endpoint_c,
  "c/base/heap.c": base_heap_c,
  "c/base/napi.h": base_napi_h,
  "c/base/node_bind.c": base_node_bind_c,
  "c/base/node_calls.c": base_node_calls_c,
  "c/base/process.c": base_process_c,
  "c/base/reduce.c": base_reduce_c,
  "c/base/shm.c": base_shm_c,
  "c/base/shm.h": base_shm_h,
  "c/base/shm_link.c": base_shm_link_c,
  "c/base/shm_poll.c": base_shm_poll_c,
  "c/base/socket.c": base_socket_c,
  "c/base/thread.c": base_thread_c,
  "c/base/thread.h": base_thread_h,
  "c/environment.h": environment_h,
  "c/ofi/choice.c": ofi_choice_c,
  "c/ofi/choice.h": ofi_choice_h,
  "c/ofi/janitor.c": ofi_janitor_c,
  "c/ofi/ofi.c": ofi_ofi_c,
  "c/ofi/ofi.h": ofi_ofi_h,
  "c/ofi/setup.c": ofi_setup_c,
  "c/ofi/shm.c": ofi_shm_c,
  "c/ofi/spinlock.c": ofi_spinlock_c,
  "c/pmix/pmix.c": pmix_pmix_c,
  "c/rdma.h": rdma_h,
  "c/staging.h": staging_h,
  "c/ucx/setup.c": ucx_setup_c,
  "c/ucx/ucx.c": ucx_ucx_c,
  "c/ucx/ucx.h": ucx_ucx_h,
  "c/wire.h": wire_h,
};
