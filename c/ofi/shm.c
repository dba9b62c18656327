// What libfabric's shm provider needs in order to outlive its peers.
//
// It completes operations that need a peer's answer strictly in order, so one silent peer would
// hold up all others for ever. Messages therefore go in fragments that need no answer, and each
// link makes the transfers that need one through a port of its own.
#include "ofi.h"
#include <fcntl.h>
#include <pthread.h>
#include <sys/random.h>
#include <unistd.h>

// A fragment's mark is its link's stream, above the size of the whole transfer.
enum { SIZE_BITS = 17 };
_Static_assert(WIRE_MAX_TRANSFER < 1 << SIZE_BITS, "the mark holds any size");

typedef struct ofi_partial {
  LIST_ENTRY(ofi_partial) all;
  uint64_t mark;
  size_t filled;
  staging_arrival *whole;
} ofi_partial;

// Within a process the provider uses a peer's own mapping, which closing that peer takes away.
// So endpoints that have met stay here, closed but mapped, until the last of them closes.
static LIST_HEAD(, ofi_endpoint) neighbours;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static uint64_t random_number(void) {
  uint64_t number = 0;
  (void)!getrandom(&number, sizeof number, 0);
  return number;
}

int ofi_shm_name_port(ofi_endpoint *self, ofi_port *port) {
  ofi_hire_janitor(self->name_prefix);
  int length = snprintf(port->name, sizeof port->name, "%s%d-%016llx", self->name_prefix, getpid(),
                        (unsigned long long)random_number());
  return ofi_check(self, "fi_setname", fi_setname(&port->ep->fid, port->name, length + 1));
}

// A peer that reads a greeting crashes if the greeter's file is gone, so then the file stays, for
// the janitor to remove.
void ofi_shm_close_port(ofi_port *port) {
  char path[OFI_MAX_NAME + 16], kept[sizeof path + 8];
  snprintf(path, sizeof path, "/dev/shm/%s", port->name);
  snprintf(kept, sizeof kept, "%s-kept", path);
  int keeps = port->unanswered && link(path, kept) == 0;
  fi_close(&port->ep->fid);
  if (keeps)
    rename(kept, path);
}

void ofi_shm_join(ofi_endpoint *self) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  // From 1.18 on, the queues have no lock.
  if (fi_version() < FI_VERSION(1, 18))
    pthread_once(&once, ofi_harden_spin_locks);
  pthread_mutex_lock(&mutex);
  LIST_INSERT_HEAD(&neighbours, self, neighbours);
  pthread_mutex_unlock(&mutex);
}

static void drop_partial(ofi_partial *partial) {
  LIST_REMOVE(partial, all);
  free(partial);
}

void ofi_shm_leave(ofi_endpoint *self) {
  for (ofi_partial *partial; (partial = LIST_FIRST(&self->partials)); drop_partial(partial))
    free(partial->whole);
  pthread_mutex_lock(&mutex);
  self->closed = 1;
  int in_use = 0;
  ofi_endpoint *other, *next;
  LIST_FOREACH(other, &neighbours, neighbours) { in_use |= other->entangled && !other->closed; }
  for (other = LIST_FIRST(&neighbours); other; other = next) {
    next = LIST_NEXT(other, neighbours);
    if (other->closed && !(other->entangled && in_use)) {
      LIST_REMOVE(other, neighbours);
      ofi_teardown(other);
    }
  }
  pthread_mutex_unlock(&mutex);
}

static int is_reachable(ofi_endpoint *self, lci_link *link) {
  ofi_endpoint *other;
  LIST_FOREACH(other, &neighbours, neighbours) {
    if (strcmp(other->port->name, link->name) == 0) {
      link->in_process = 1;
      if (other != self && !other->closed)
        self->entangled = other->entangled = 1;
      return !other->closed;
    }
  }
  char path[OFI_MAX_NAME + 16];
  snprintf(path, sizeof path, "/dev/shm/%s", link->name);
  // The provider remembers this process's names for ever, also those of endpoints that are gone.
  const char *own = self->port->name;
  return strncmp(own, link->name, strrchr(own, '-') + 1 - own) && access(path, F_OK) == 0;
}

int ofi_shm_connect(ofi_endpoint *self, lci_link *link) {
  link->stream = random_number() << SIZE_BITS;
  pthread_mutex_lock(&mutex);
  int reachable = is_reachable(self, link);
  pthread_mutex_unlock(&mutex);
  if (!reachable)
    lci_fail(&self->staged.base, 0, "its device is closed, or on another host");
  return reachable ? LCI_OK : LCI_FAILED;
}

// A read needs no answer if the provider may use process_vm_readv. It decides that for good at
// first contact, and against it if that peer has just died. Only the head of its file tells.
static int reads_at_once(ofi_endpoint *self) {
  enum { SINGLE_COPY_ON = 1 };
  struct {
    uint32_t version_and_flags;
    int32_t pid;
    uint8_t single_copy;
  } head = {0};
  int is_layout_known = fi_version() >= FI_VERSION(1, 17) && fi_version() <= FI_VERSION(1, 20);
  if (self->reads_at_once || !is_layout_known)
    return self->reads_at_once;
  char path[OFI_MAX_NAME + 16];
  snprintf(path, sizeof path, "/dev/shm/%s", self->port->name);
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  if (fd < 0)
    return 0;
  (void)!read(fd, &head, sizeof head);
  close(fd);
  return self->reads_at_once = head.pid == getpid() && head.single_copy == SINGLE_COPY_ON;
}

ofi_path *ofi_shm_transfer_path(ofi_endpoint *self, lci_link *link, staging_kind kind) {
  int is_loop = link->in_process && strcmp(link->name, self->port->name) == 0;
  if (kind == STAGING_READ && (is_loop || reads_at_once(self)))
    return &link->path;
  if (link->own_path.port)
    return &link->own_path;
  pthread_mutex_lock(&mutex);
  ofi_port *port = ofi_port_open(self);
  if (port && ofi_path_open(self, &link->own_path, port, link->name))
    ofi_port_close(self, port);
  pthread_mutex_unlock(&mutex);
  return link->own_path.port ? &link->own_path : NULL;
}

int ofi_shm_close_own_path(ofi_endpoint *self, lci_link *link) {
  if (!link->own_path.port || link->in_process)
    return 0;
  pthread_mutex_lock(&mutex);
  ofi_port_close(self, link->own_path.port);
  pthread_mutex_unlock(&mutex);
  return 1;
}

ssize_t ofi_shm_send(ofi_endpoint *self, staging_op *op) {
  lci_link *link = (lci_link *)op->link;
  struct fid_ep *ep = self->port->ep;
  size_t limit = self->receive_size;
  if (op->size <= limit)
    return fi_inject(ep, op->bytes, op->size, link->path.peer);
  while (op->moved < op->size) {
    size_t size = op->size - op->moved < limit ? op->size - op->moved : limit;
    ssize_t code =
        fi_injectdata(ep, op->bytes + op->moved, size, link->stream | op->size, link->path.peer);
    if (code)
      return code;
    op->moved += size;
  }
  return 0;
}

static ofi_partial *find_partial(ofi_endpoint *self, uint64_t mark) {
  ofi_partial *partial;
  LIST_FOREACH(partial, &self->partials, all) {
    if (partial->mark == mark)
      return partial;
  }
  staging_arrival *whole = staging_allocate_arrival(&self->staged, mark % (1 << SIZE_BITS));
  if (!whole || !(partial = malloc(sizeof *partial))) {
    self->staged.failed = ofi_check(self, "malloc", -FI_ENOMEM);
    free(whole);
    return NULL;
  }
  *partial = (ofi_partial){.mark = mark, .whole = whole};
  LIST_INSERT_HEAD(&self->partials, partial, all);
  return partial;
}

void ofi_shm_assemble(ofi_endpoint *self, const staging_arrival *fragment, uint64_t mark) {
  ofi_partial *partial = find_partial(self, mark);
  if (!partial)
    return;
  staging_arrival *whole = partial->whole;
  if (fragment->size > whole->size - partial->filled) {
    free(whole);
    return drop_partial(partial);
  }
  memcpy(whole->bytes + partial->filled, fragment->bytes, fragment->size);
  partial->filled += fragment->size;
  if (partial->filled == whole->size) {
    staging_arrive(&self->staged, whole);
    drop_partial(partial);
  }
}
