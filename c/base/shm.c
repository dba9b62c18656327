// The built-in backend's endpoint and table.
#include "shm.h"
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <unistd.h>

static void shm_close(lci_endpoint *endpoint) {
  shm_endpoint *self = (shm_endpoint *)endpoint;
  while (self->links)
    shm_disconnect(endpoint, self->links);
  if (self->inbox != MAP_FAILED) {
    __atomic_store_n(&self->inbox->closed, 1, __ATOMIC_SEQ_CST);
    shm_readers_close(self);
    munmap(self->inbox, sizeof(shm_inbox));
  }
  close(self->address.file);
  close(self->bell_out);
  close(endpoint->fd);
  free(self->listed);
  free(self->readers);
  free(self);
}

static const char *shm_prepare(shm_endpoint *self) {
  int bell[2];
  if (pipe2(bell, O_CLOEXEC | O_NONBLOCK) < 0)
    return "pipe2";
  self->base.fd = self->address.bell = bell[0];
  self->bell_out = bell[1];
  self->address.file = memfd_create("lci-rings", MFD_CLOEXEC);
  if (self->address.file < 0)
    return "memfd_create";
  if (ftruncate(self->address.file, SHM_GRAIN) < 0)
    return "ftruncate";
  self->inbox =
      mmap(NULL, sizeof(shm_inbox), PROT_READ | PROT_WRITE, MAP_SHARED, self->address.file, 0);
  if (self->inbox == MAP_FAILED)
    return "mmap";
  if (getrandom(&self->address.nonce, sizeof self->address.nonce, 0) < 0)
    return "getrandom";
  self->inbox->nonce = self->address.nonce;
  self->readers = calloc(SHM_RINGS, sizeof *self->readers);
  self->listed = calloc(SHM_RINGS, sizeof *self->listed);
  return self->readers && self->listed ? NULL : "calloc";
}

static lci_endpoint *shm_open_endpoint(const lci_config *config) {
  shm_endpoint *self = malloc(sizeof *self);
  if (!self) {
    lci_explain(config->error, "out of memory");
    return NULL;
  }
  *self = (shm_endpoint){
      .base = {.backend = &lci_shm_backend,
               .capabilities = LCI_CAN_READ | LCI_CAN_BUFFER | LCI_CAN_MAP,
               .fd = -1},
      .identity = config->identity,
      .address = {.pid = getpid(), .file = -1, .arena = lci_arena_fd()},
      .inbox = MAP_FAILED,
      .bell_out = -1,
  };
  const char *failed = shm_prepare(self);
  if (failed) {
    lci_explain(config->error, "%s: %s", failed, strerror(errno));
    shm_close(&self->base);
    return NULL;
  }
  // Under Yama, peers may read this process's memory only if it says so.
  prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY, 0, 0, 0);
  return &self->base;
}

static int shm_get_address(lci_endpoint *endpoint, void *out) {
  memcpy(out, &((shm_endpoint *)endpoint)->address, sizeof(shm_address));
  return sizeof(shm_address);
}

static const char *shm_route(lci_endpoint *endpoint, lci_link *link) {
  (void)endpoint, (void)link;
  return "shm";
}

// Nothing needs registering: a region is its address, and so is its key.
static lci_region *shm_register(lci_endpoint *endpoint, void *base, size_t size, uint32_t access) {
  (void)endpoint, (void)size, (void)access;
  return base;
}

static void shm_deregister(lci_endpoint *endpoint, lci_region *region) {
  (void)endpoint, (void)region;
}

static int shm_key(lci_endpoint *endpoint, lci_region *region, void *out) {
  (void)endpoint;
  memcpy(out, &region, sizeof region);
  return sizeof region;
}

// There is no write: a process never stores into ordinary memory of another, which may be freed.
const lci_backend lci_shm_backend = {
    .open = shm_open_endpoint,
    .close = shm_close,
    .address = shm_get_address,
    .connect = shm_connect,
    .disconnect = shm_disconnect,
    .route = shm_route,
    .send = shm_send,
    .register_memory = shm_register,
    .deregister_memory = shm_deregister,
    .key = shm_key,
    .read = shm_read,
    .poll = shm_poll,
    .arm = shm_arm,
    .map = shm_map,
};
