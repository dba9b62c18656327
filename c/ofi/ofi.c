// The libfabric backend's table.
#include "ofi.h"

enum { COMPLETIONS_PER_POLL = 32 };

LCI_EXPORT extern const lci_backend lci_backend_table;

static void *descriptor_of(const lci_region *region) { return region ? region->descriptor : NULL; }

static int is_receive(const ofi_endpoint *self, const void *context) {
  return (uintptr_t)context - (uintptr_t)self->receives <
         self->receive_count * sizeof *self->receives;
}

static int is_posted_op(const ofi_endpoint *self, const staging_op *op) {
  return (uintptr_t)op - (uintptr_t)self->staged.ops < self->staged.op_count * sizeof *op &&
         op->posted;
}

void network_release(staging *staged, staging_arrival *arrival) {
  ofi_endpoint *self = (ofi_endpoint *)staged;
  if (is_receive(self, arrival))
    STAILQ_INSERT_TAIL(&self->unposted, arrival, queue);
  else
    free(arrival);
}

static void post_receives(ofi_endpoint *self) {
  for (staging_arrival *buffer; (buffer = STAILQ_FIRST(&self->unposted));) {
    ssize_t code = fi_recv(self->port->ep, buffer->bytes, self->receive_size,
                           descriptor_of(self->receive_region), FI_ADDR_UNSPEC, buffer);
    if (code && code != -FI_EAGAIN)
      self->staged.failed = ofi_check(self, "fi_recv", code);
    if (code)
      return;
    STAILQ_REMOVE_HEAD(&self->unposted, queue);
  }
}

static const char *const CALLS[] = {"fi_sendmsg", "fi_readmsg", "fi_writemsg"};

static int fail_op(ofi_endpoint *self, const staging_op *op, int code) {
  ofi_check(self, CALLS[op->kind], code);
  int is_refusal = code == -FI_EACCES || code == -FI_EINVAL || code == -FI_ENOKEY ||
                   code == -FI_EFAULT || code == -FI_ENOMEM;
  return op->kind != STAGING_SEND && is_refusal ? LCI_FAILED : LCI_BROKEN;
}

static ssize_t post_piece(ofi_endpoint *self, staging_op *op, const ofi_path *path) {
  size_t left = op->size - op->moved;
  int is_whole = op->kind == STAGING_SEND || left < self->max_transfer;
  struct iovec local = {op->bytes + op->moved, is_whole ? left : self->max_transfer};
  struct fi_rma_iov remote = {op->remote + op->moved, local.iov_len, op->key};
  void *descriptor = descriptor_of(op->region);
  struct fi_msg message = {&local, &descriptor, 1, path->peer, op, 0};
  struct fi_msg_rma access = {&local, &descriptor, 1, path->peer, &remote, 1, op, 0};
  struct fid_ep *ep = path->port->ep;
  ssize_t code = op->kind == STAGING_SEND ? fi_sendmsg(ep, &message, self->send_flags)
                 : op->kind == STAGING_READ
                     ? fi_readmsg(ep, &access, FI_COMPLETION)
                     : fi_writemsg(ep, &access, FI_COMPLETION | FI_DELIVERY_COMPLETE);
  if (code == 0) {
    op->moved += local.iov_len;
    op->posted = ++self->posts | 1u << 31;
  }
  return code;
}

int network_post(staging *staged, staging_op *op) {
  ofi_endpoint *self = (ofi_endpoint *)staged;
  lci_link *link = (lci_link *)op->link;
  ofi_path *path = &link->path;
  int is_injected = self->is_shm && op->kind == STAGING_SEND;
  if (self->is_shm && !is_injected && !(path = ofi_shm_transfer_path(self, link, op->kind)))
    return LCI_FAILED;
  ssize_t code = is_injected ? ofi_shm_send(self, op) : post_piece(self, op, path);
  if (ofi_path_note(path, code) == 0)
    return is_injected ? LCI_OK : LCI_PENDING;
  return code == -FI_EAGAIN ? LCI_AGAIN : fail_op(self, op, code);
}

static void complete(ofi_endpoint *self, const struct fi_cq_data_entry *entry) {
  if (is_receive(self, entry->op_context)) {
    staging_arrival *arrival = entry->op_context;
    arrival->size = entry->len <= self->receive_size ? entry->len : 0;
    if (self->is_shm && entry->flags & FI_REMOTE_CQ_DATA) {
      ofi_shm_assemble(self, arrival, entry->data);
      network_release(&self->staged, arrival);
    } else {
      staging_arrive(&self->staged, arrival);
    }
  } else if (is_posted_op(self, entry->op_context)) {
    staging_op *op = entry->op_context;
    op->posted = 0;
    if (op->moved < op->size)
      staging_continue(op);
    else
      staging_finish(op, LCI_OK);
  }
}

// The shm provider reads within the call and reports in order, but names no context if it failed.
static staging_op *oldest_posted_read(ofi_endpoint *self) {
  staging_op *oldest = NULL;
  for (staging_op *op = self->staged.ops; op < self->staged.ops + self->staged.ops_touched; op++)
    if (op->posted && op->kind == STAGING_READ &&
        (!oldest || (int32_t)((op->posted - oldest->posted) << 1) < 0))
      oldest = op;
  return oldest;
}

static void complete_with_error(ofi_endpoint *self) {
  struct fi_cq_err_entry entry = {0};
  if (fi_cq_readerr(self->cq, &entry, 0) != 1)
    return;
  if (self->is_shm && !entry.op_context)
    entry.op_context = oldest_posted_read(self);
  if (is_receive(self, entry.op_context)) {
    // Its sender died halfway, or sent more than any transfer holds.
    network_release(&self->staged, entry.op_context);
  } else if (is_posted_op(self, entry.op_context)) {
    staging_op *op = entry.op_context;
    op->posted = 0;
    int code = entry.err ? -abs(entry.err) : -FI_EIO, result = fail_op(self, op, code);
    char room[128];
    const char *reason = entry.prov_errno ? fi_cq_strerror(self->cq, entry.prov_errno,
                                                           entry.err_data, room, sizeof room)
                                          : NULL;
    if (reason)
      lci_fail(&self->staged.base, -code, "%s: %s (%s)", CALLS[op->kind], fi_strerror(-code),
               reason);
    staging_finish(op, result);
  }
}

// Says whether there was anything.
static int read_completions(ofi_endpoint *self) {
  struct fi_cq_data_entry entries[COMPLETIONS_PER_POLL];
  ssize_t count = fi_cq_read(self->cq, entries, COMPLETIONS_PER_POLL);
  for (ssize_t i = 0; i < count; i++)
    complete(self, &entries[i]);
  if (count == -FI_EAVAIL)
    complete_with_error(self);
  else if (count < 0 && count != -FI_EAGAIN && count != -FI_EINTR)
    self->staged.failed = ofi_check(self, "fi_cq_read", count);
  return count > 0 || count == -FI_EAVAIL;
}

void network_progress(staging *staged) {
  post_receives((ofi_endpoint *)staged);
  read_completions((ofi_endpoint *)staged);
}

static int ofi_arm(lci_endpoint *endpoint) {
  ofi_endpoint *self = (ofi_endpoint *)endpoint;
  if (!staging_is_quiet(&self->staged))
    return LCI_AGAIN;
  post_receives(self);
  if (read_completions(self) || !staging_is_quiet(&self->staged))
    return LCI_AGAIN;
  struct fid *queue = &self->cq->fid;
  return endpoint->fd < 0 || fi_trywait(self->fabric, &queue, 1) == 0 ? LCI_OK : LCI_AGAIN;
}

// Addresses and keys are sealed with the route, so that those of another provider are refused.
static int ofi_key(lci_endpoint *endpoint, lci_region *region, void *out) {
  uint64_t key = fi_mr_key(region->mr);
  memcpy(mempcpy(out, &region->extent, sizeof region->extent), &key, sizeof key);
  return wire_seal(((ofi_endpoint *)endpoint)->route, out, sizeof region->extent + sizeof key);
}

static int transfer(lci_endpoint *endpoint, lci_link *link, const lci_transfer *transfer,
                    staging_kind kind) {
  ofi_endpoint *self = (ofi_endpoint *)endpoint;
  staging_op *op;
  int result = staging_begin_transfer(&link->staged, transfer, kind, self->route, &op);
  if (result != LCI_OK)
    return result;
  memcpy(&op->key, (const char *)transfer->key + sizeof(wire_extent), sizeof op->key);
  return staging_submit(&self->staged, op);
}

static int ofi_read(lci_endpoint *endpoint, lci_link *link, const lci_transfer *what) {
  return transfer(endpoint, link, what, STAGING_READ);
}

static int ofi_write(lci_endpoint *endpoint, lci_link *link, const lci_transfer *what) {
  return transfer(endpoint, link, what, STAGING_WRITE);
}

static int ofi_address(lci_endpoint *endpoint, void *out) {
  ofi_endpoint *self = (ofi_endpoint *)endpoint;
  size_t size = self->port->name_size;
  return wire_seal(self->route, memcpy(out, self->port->name, size), size);
}

static lci_link *ofi_connect(lci_endpoint *endpoint, const void *address, size_t size,
                             uint32_t context) {
  ofi_endpoint *self = (ofi_endpoint *)endpoint;
  if (size >= OFI_MAX_NAME + WIRE_SEAL || !wire_is_sealed(self->route, address, size)) {
    lci_fail(endpoint, 0, "the address is damaged, or does not belong to %s", self->route);
    return NULL;
  }
  lci_link *link = calloc(1, sizeof *link);
  if (ofi_check(self, "calloc", link ? 0 : -FI_ENOMEM))
    return NULL;
  memcpy(link->name, address, size - WIRE_SEAL);
  if ((self->is_shm && ofi_shm_connect(self, link)) ||
      ofi_path_open(self, &link->path, self->port, link->name)) {
    free(link);
    return NULL;
  }
  staging_connect(&self->staged, &link->staged, context);
  return link;
}

static void ofi_disconnect(lci_endpoint *endpoint, lci_link *link) {
  ofi_endpoint *self = (ofi_endpoint *)endpoint;
  staging_disconnect(&link->staged);
  if (!self->is_shm) {
    // This ends the connection, and with it the ops that the provider holds.
    if (link->staged.held)
      fi_av_remove(self->port->av, &link->path.peer, 1, 0);
    return;
  }
  while (link->staged.held && read_completions(self))
    continue;
  if (!ofi_shm_close_own_path(self, link))
    return;
  for (staging_op *op = self->staged.ops; op < self->staged.ops + self->staged.ops_touched; op++) {
    if (op->posted && op->link == &link->staged) {
      op->posted = 0;
      staging_finish(op, LCI_BROKEN);
    }
  }
}

static const char *ofi_route(lci_endpoint *endpoint, lci_link *link) {
  (void)link;
  return ((ofi_endpoint *)endpoint)->route;
}

static void ofi_close(lci_endpoint *endpoint) {
  ofi_endpoint *self = (ofi_endpoint *)endpoint;
  staging_drop_arrivals(&self->staged);
  if (self->is_shm)
    ofi_shm_leave(self);
  else
    ofi_teardown(self);
}

// These providers need the target to progress anyway, and a stale key hangs or cuts their
// connection.
static uint32_t capabilities_of(const ofi_endpoint *self) {
  static const char *const emulating[] = {"ofi:tcp", "ofi:udp", "ofi:UDP", "ofi:net",
                                          "ofi:sockets"};
  uint32_t all = LCI_CAN_READ | LCI_CAN_WRITE;
  if (self->strict)
    return all;
  for (size_t i = 0; i < sizeof emulating / sizeof *emulating; i++)
    if (strcmp(self->route, emulating[i]) == 0)
      return LCI_CAN_READ;
  return self->is_shm ? LCI_CAN_READ | LCI_CAN_READ_UNCHECKED : all;
}

static lci_endpoint *ofi_open(const lci_config *config) {
  ofi_endpoint *self = calloc(1, sizeof *self);
  if (!self || staging_open(&self->staged, &lci_backend_table, config) || ofi_setup(self, config)) {
    lci_explain(config->error, "%s", self ? self->staged.base.error : "out of memory");
    if (self)
      ofi_teardown(self);
    return NULL;
  }
  self->staged.base.capabilities = capabilities_of(self);
  if (self->is_shm)
    ofi_shm_join(self);
  post_receives(self);
  return &self->staged.base;
}

const lci_backend lci_backend_table = {
    .open = ofi_open,
    .close = ofi_close,
    .address = ofi_address,
    .connect = ofi_connect,
    .disconnect = ofi_disconnect,
    .route = ofi_route,
    .send = staging_send,
    .register_memory = ofi_register,
    .deregister_memory = ofi_deregister,
    .key = ofi_key,
    .read = ofi_read,
    .write = ofi_write,
    .poll = staging_poll,
    .arm = ofi_arm,
};
