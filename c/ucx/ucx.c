// The UCX backend's table.
#include "ucx.h"
#include "../rdma.h"
#include <sched.h>
#include <time.h>

enum { CLOSE_WAIT_MS = 100 };

static const char ADDRESS[] = "ucx address", KEY[] = "ucx key";

LCI_EXPORT extern const lci_backend lci_backend_table;

static unsigned protection_of(uint32_t access) {
  return UCP_MEM_MAP_PROT_LOCAL_READ |
         (access & LCI_ACCESS_LOCAL_WRITE ? UCP_MEM_MAP_PROT_LOCAL_WRITE : 0) |
         (access & LCI_ACCESS_REMOTE_READ ? UCP_MEM_MAP_PROT_REMOTE_READ : 0) |
         (access & LCI_ACCESS_REMOTE_WRITE ? UCP_MEM_MAP_PROT_REMOTE_WRITE : 0);
}

static lci_region *ucx_register(lci_endpoint *endpoint, void *base, size_t size, uint32_t access) {
  ucx_endpoint *self = (ucx_endpoint *)endpoint;
  lci_region *region = malloc(sizeof *region);
  ucp_mem_map_params_t params = {
      .field_mask = UCP_MEM_MAP_PARAM_FIELD_ADDRESS | UCP_MEM_MAP_PARAM_FIELD_LENGTH |
                    UCP_MEM_MAP_PARAM_FIELD_PROT | UCP_MEM_MAP_PARAM_FIELD_MEMORY_TYPE,
      .address = base,
      .length = size,
      .prot = protection_of(access),
      .memory_type = UCS_MEMORY_TYPE_HOST};
  ucx_claim_log(1);
  ucs_status_t status =
      region ? ucp_mem_map(self->context, &params, &region->memory) : UCS_ERR_NO_MEMORY;
  if (status != UCS_OK)
    ucx_explain(&self->staged, "ucp_mem_map", status);
  ucx_claim_log(0);
  if (status != UCS_OK) {
    rdma_blame_pin_limit(endpoint);
    free(region);
    return NULL;
  }
  region->extent = (wire_extent){(uintptr_t)base, size};
  LIST_INSERT_HEAD(&self->regions, region, all);
  return region;
}

static void ucx_deregister(lci_endpoint *endpoint, lci_region *region) {
  ucp_mem_unmap(((ucx_endpoint *)endpoint)->context, region->memory);
  LIST_REMOVE(region, all);
  free(region);
}

static int ucx_key(lci_endpoint *endpoint, lci_region *region, void *out) {
  ucx_endpoint *self = (ucx_endpoint *)endpoint;
  void *packed;
  size_t size;
  ucs_status_t status = ucp_rkey_pack(self->context, region->memory, &packed, &size);
  if (status != UCS_OK)
    return ucx_explain(&self->staged, "ucp_rkey_pack", status);
  int fits = sizeof region->extent + size + WIRE_SEAL <= LCI_MAX_KEY;
  if (fits)
    memcpy(mempcpy(out, &region->extent, sizeof region->extent), packed, size);
  ucp_rkey_buffer_release(packed);
  return fits ? wire_seal(KEY, out, sizeof region->extent + size)
              : ucx_explain(&self->staged, "ucp_rkey_pack", UCS_ERR_EXCEEDS_LIMIT);
}

static ucs_status_t on_message(void *argument, const void *header, size_t header_size, void *data,
                               size_t size, const ucp_am_recv_param_t *param) {
  (void)header, (void)header_size;
  if (size == 0 || size > WIRE_MAX_TRANSFER || param->recv_attr & UCP_AM_RECV_ATTR_FLAG_RNDV)
    return UCS_OK;
  staging_arrival *arrival = staging_allocate_arrival(argument, size);
  if (arrival) {
    memcpy(arrival->bytes, data, size);
    staging_arrive(argument, arrival);
  }
  return UCS_OK;
}

void network_release(staging *staged, staging_arrival *arrival) {
  (void)staged;
  free(arrival);
}

void network_progress(staging *staged) { ucp_worker_progress(((ucx_endpoint *)staged)->worker); }

static void on_flushed(void *request, ucs_status_t status, void *argument) {
  (void)status;
  ((ucx_endpoint *)argument)->flushes--;
  ucp_request_free(request);
}

static ucp_request_param_t notifying(ucp_send_nbx_callback_t callback, void *argument) {
  return (ucp_request_param_t){.op_attr_mask =
                                   UCP_OP_ATTR_FIELD_CALLBACK | UCP_OP_ATTR_FIELD_USER_DATA,
                               .cb.send = callback,
                               .user_data = argument};
}

static int result_of(staging_op *op, ucs_status_t status) {
  static const char *const calls[] = {"ucp_am_send_nbx", "ucp_get_nbx", "ucp_put_nbx"};
  if (status == UCS_OK)
    return LCI_OK;
  ucx_explain(op->link->owner, calls[op->kind], status);
  return LCI_BROKEN;
}

static int result_of_request(staging_op *op, ucs_status_ptr_t request) {
  return UCS_PTR_IS_PTR(request) ? LCI_PENDING : result_of(op, UCS_PTR_STATUS(request));
}

static void on_settled(void *request, ucs_status_t status, void *op) {
  ucp_request_free(request);
  staging_finish(op, result_of(op, status));
}

static int needs_settling(const staging_op *op) {
  return op->kind == STAGING_SEND ? ((lci_link *)op->link)->medium != UCX_IN_MEMORY
                                  : op->kind == STAGING_WRITE;
}

// Flushing the worker ends at once if no socket has bytes left to write.
static int is_drained(ucx_endpoint *self) {
  if (self->flushes)
    return 0;
  ucp_request_param_t param = notifying(on_flushed, self);
  ucs_status_ptr_t request = ucp_worker_flush_nbx(self->worker, &param);
  self->flushes += UCS_PTR_IS_PTR(request);
  return request == NULL;
}

static ucs_status_ptr_t send_eagerly(staging_op *op, size_t size, ucp_request_param_t *param) {
  param->op_attr_mask |= UCP_OP_ATTR_FIELD_FLAGS;
  param->flags = UCP_AM_SEND_FLAG_EAGER;
  return ucp_am_send_nbx(((lci_link *)op->link)->ep, UCX_MESSAGE_ID, NULL, 0, op->bytes, size,
                         param);
}

// UCX's completion only frees the buffer; this second step ends when the bytes are on their way.
static int settle(ucx_endpoint *self, staging_op *op) {
  lci_link *link = (lci_link *)op->link;
  ucp_request_param_t param = notifying(on_settled, op);
  if (op->kind == STAGING_WRITE || link->medium == UCX_IN_FLIGHT)
    return result_of_request(op, ucp_ep_flush_nbx(link->ep, &param));
  // A flush over TCP would wait for the peer to poll. But TCP takes a message only when the last
  // has wholly left, so an empty one serves as proof.
  return is_drained(self) ? LCI_OK : result_of_request(op, send_eagerly(op, 0, &param));
}

static void end_first_step(staging_op *op) {
  if (op->key)
    ucp_rkey_destroy((ucp_rkey_h)op->key);
  op->moved = op->size;
}

static void on_moved(void *request, ucs_status_t status, void *op) {
  end_first_step(op);
  if (status != UCS_OK || !needs_settling(op))
    return on_settled(request, status, op);
  ucp_request_free(request);
  staging_continue(op);
}

int network_post(staging *staged, staging_op *op) {
  ucx_endpoint *self = (ucx_endpoint *)staged;
  if (((lci_link *)op->link)->is_wiring)
    return LCI_AGAIN;
  if (op->moved)
    return settle(self, op);
  ucp_ep_h ep = ((lci_link *)op->link)->ep;
  ucp_request_param_t param = notifying(on_moved, op);
  param.op_attr_mask |= UCP_OP_ATTR_FIELD_MEMH;
  param.memh = op->region->memory;
  ucs_status_ptr_t request;
  if (op->kind == STAGING_SEND) {
    request = send_eagerly(op, op->size, &param);
  } else {
    ucp_rkey_h key;
    ucs_status_t status = ucp_ep_rkey_unpack(ep, op->slot, &key);
    if (status != UCS_OK)
      return ucx_explain(staged, "ucp_ep_rkey_unpack", status);
    op->key = (uintptr_t)key;
    request = op->kind == STAGING_READ
                  ? ucp_get_nbx(ep, op->bytes, op->size, op->remote, key, &param)
                  : ucp_put_nbx(ep, op->bytes, op->size, op->remote, key, &param);
  }
  int result = result_of_request(op, request);
  if (result != LCI_PENDING)
    end_first_step(op);
  return result == LCI_OK && needs_settling(op) ? settle(self, op) : result;
}

static int transfer(lci_link *link, const lci_transfer *transfer, staging_kind kind) {
  staging_op *op;
  int result = staging_begin_transfer(&link->staged, transfer, kind, KEY, &op);
  if (result != LCI_OK)
    return result;
  // The op may have to wait, so its slot keeps the key.
  memcpy(op->slot, (const char *)transfer->key + sizeof(wire_extent),
         transfer->key_size - sizeof(wire_extent));
  return staging_submit(link->staged.owner, op);
}

static int ucx_read(lci_endpoint *endpoint, lci_link *link, const lci_transfer *what) {
  (void)endpoint;
  return transfer(link, what, STAGING_READ);
}

static int ucx_write(lci_endpoint *endpoint, lci_link *link, const lci_transfer *what) {
  (void)endpoint;
  return transfer(link, what, STAGING_WRITE);
}

static int ucx_arm(lci_endpoint *endpoint) {
  ucx_endpoint *self = (ucx_endpoint *)endpoint;
  // UCX may be armed only after a progress that found nothing.
  if (!staging_is_quiet(&self->staged) || ucp_worker_progress(self->worker) ||
      !staging_is_quiet(&self->staged))
    return LCI_AGAIN;
  return ucp_worker_arm(self->worker) == UCS_OK ? LCI_OK : LCI_AGAIN;
}

static int ucx_address(lci_endpoint *endpoint, void *out) {
  ucx_endpoint *self = (ucx_endpoint *)endpoint;
  return wire_seal(ADDRESS, memcpy(out, self->address, self->address_size), self->address_size);
}

static void on_link_error(void *argument, ucp_ep_h ep, ucs_status_t status) {
  (void)ep;
  staging_link *link = argument;
  ucx_explain(link->owner, "UCX lost the connection", status);
  staging_break(link);
}

static void on_wired(void *request, ucs_status_t status, void *link) {
  (void)status;
  ucp_request_free(request);
  ((lci_link *)link)->is_wiring = 0;
}

// Until then the library gets no op of this link, as it might never give one back.
static void await_wire_up(lci_link *link) {
  ucp_request_param_t param = notifying(on_wired, link);
  link->is_wiring = UCS_PTR_IS_PTR(ucp_ep_flush_nbx(link->ep, &param));
}

static lci_link *ucx_connect(lci_endpoint *endpoint, const void *address, size_t size,
                             uint32_t context) {
  ucx_endpoint *self = (ucx_endpoint *)endpoint;
  if (!wire_is_sealed(ADDRESS, address, size)) {
    lci_fail(endpoint, 0, "the address is damaged, or belongs to another backend");
    return NULL;
  }
  lci_link *link = calloc(1, sizeof *link);
  ucp_ep_params_t params = {.field_mask = UCP_EP_PARAM_FIELD_REMOTE_ADDRESS |
                                          UCP_EP_PARAM_FIELD_ERR_HANDLING_MODE |
                                          UCP_EP_PARAM_FIELD_ERR_HANDLER,
                            .address = address,
                            .err_mode = UCP_ERR_HANDLING_MODE_PEER,
                            .err_handler = {on_link_error, link}};
  ucs_status_t status = link ? ucp_ep_create(self->worker, &params, &link->ep) : UCS_ERR_NO_MEMORY;
  if (status != UCS_OK) {
    ucx_explain(&self->staged, "ucp_ep_create", status);
    free(link);
    return NULL;
  }
  staging_connect(&self->staged, &link->staged, context);
  ucx_find_route(link);
  if (link->medium == UCX_IN_FLIGHT && ucx_aborts_in_wire_up())
    await_wire_up(link);
  return link;
}

static void close_ep(lci_link *link) {
  ucp_request_param_t param = {.op_attr_mask = UCP_OP_ATTR_FIELD_FLAGS,
                               .flags = UCP_EP_CLOSE_FLAG_FORCE};
  ucs_status_ptr_t request = ucp_ep_close_nbx(link->ep, &param);
  if (UCS_PTR_IS_PTR(request))
    ucp_request_free(request);
  link->ep = NULL;
}

static void ucx_disconnect(lci_endpoint *endpoint, lci_link *link) {
  (void)endpoint;
  staging_disconnect(&link->staged);
  if (link->is_wiring)
    link->staged.held++; // keeps it for close_links
  else
    close_ep(link);
}

static const char *ucx_route(lci_endpoint *endpoint, lci_link *link) {
  (void)endpoint;
  return link->route;
}

// Without hardware, UCX emulates both by messages that check no key. Over TCP it also aborts the
// target if the origin dies while it is being answered.
static uint32_t ucx_lacks(lci_endpoint *endpoint, lci_link *link) {
  (void)endpoint;
  if (link->medium == UCX_IN_FLIGHT)
    return 0;
  return link->medium == UCX_IN_STREAM ? LCI_CAN_READ | LCI_CAN_WRITE : LCI_CAN_WRITE;
}

static int64_t now_ms(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000LL + now.tv_nsec / 1000000;
}

// Says whether a link is left that cannot be closed yet.
static int close_links(ucx_endpoint *self) {
  int is_any_wiring = 0;
  staging_link *staged;
  LIST_FOREACH(staged, &self->staged.links, all) {
    lci_link *link = (lci_link *)staged;
    if (!staged->disconnected) {
      ucx_disconnect(&self->staged.base, link);
    } else if (link->ep && !link->is_wiring) {
      close_ep(link);
      staged->held--;
      staging_schedule(staged);
    }
    is_any_wiring |= link->ep != NULL;
  }
  return is_any_wiring;
}

// Says whether the worker is gone.
static int close_worker(ucx_endpoint *self) {
  int64_t deadline = now_ms() + CLOSE_WAIT_MS;
  for (int busy = 1; busy && now_ms() < deadline; sched_yield()) {
    close_links(self);
    busy = ucp_worker_progress(self->worker);
    staging_serve(&self->staged);
    busy |= self->flushes || !LIST_EMPTY(&self->staged.links);
  }
  if (close_links(self))
    return 0;
  if (self->address)
    ucp_worker_release_address(self->worker, self->address);
  ucp_worker_destroy(self->worker);
  return 1;
}

static void ucx_close(lci_endpoint *endpoint) {
  ucx_endpoint *self = (ucx_endpoint *)endpoint;
  int is_gone = !self->worker || close_worker(self);
  while (!LIST_EMPTY(&self->regions))
    ucx_deregister(endpoint, LIST_FIRST(&self->regions));
  // It stays until the process ends. With no progress and no regions, it touches nothing of ours.
  if (!is_gone)
    return;
  if (self->context)
    ucp_cleanup(self->context);
  staging_drop_arrivals(&self->staged);
  staging_close(&self->staged);
  free(self);
}

static int prepare(ucx_endpoint *self, const lci_config *config) {
  staging *staged = &self->staged;
  if (staging_open(staged, &lci_backend_table, config) != LCI_OK ||
      ucx_setup(self, config) != LCI_OK)
    return LCI_FAILED;
  ucp_am_handler_param_t handler = {.field_mask = UCP_AM_HANDLER_PARAM_FIELD_ID |
                                                  UCP_AM_HANDLER_PARAM_FIELD_CB |
                                                  UCP_AM_HANDLER_PARAM_FIELD_ARG,
                                    .id = UCX_MESSAGE_ID,
                                    .cb = on_message,
                                    .arg = staged};
  ucs_status_t status = ucp_worker_set_am_recv_handler(self->worker, &handler);
  if (status != UCS_OK)
    return ucx_explain(staged, "ucp_worker_set_am_recv_handler", status);
  staged->slot_region = ucx_register(&staged->base, staged->slots, staging_slot_bytes(staged),
                                     LCI_ACCESS_LOCAL_WRITE);
  return staged->slot_region ? LCI_OK : LCI_FAILED;
}

static lci_endpoint *ucx_open(const lci_config *config) {
  ucx_endpoint *self = calloc(1, sizeof *self);
  ucx_claim_log(1);
  int result = self ? prepare(self, config) : LCI_FAILED;
  ucx_claim_log(0);
  if (result == LCI_OK)
    return &self->staged.base;
  lci_explain(config->error, "%s", self ? self->staged.base.error : "out of memory");
  if (self)
    ucx_close(&self->staged.base);
  return NULL;
}

const lci_backend lci_backend_table = {
    .open = ucx_open,
    .close = ucx_close,
    .address = ucx_address,
    .connect = ucx_connect,
    .disconnect = ucx_disconnect,
    .route = ucx_route,
    .lacks = ucx_lacks,
    .send = staging_send,
    .register_memory = ucx_register,
    .deregister_memory = ucx_deregister,
    .key = ucx_key,
    .read = ucx_read,
    .write = ucx_write,
    .poll = staging_poll,
    .arm = ucx_arm,
};
