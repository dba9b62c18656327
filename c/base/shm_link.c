// The sending side of the built-in backend, and its ways into a peer's memory.
#include "arena.h"
#include "shm.h"
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
  MAX_WINDOWS = 1024,
  // A stream of messages finds its slots owned already. Nearer ones, the receiver would take back.
  SLOTS_AHEAD = 6,
  DATA_AHEAD = 512,
  CLAIMED_BYTES = 4096,
};

// A mapped part of the peer's arena.
typedef struct window {
  struct window *next;
  uint64_t offset, size;
  char *base;
} window;

struct lci_link {
  shm_ring *ring;
  uint32_t slot, data;              // written so far
  uint32_t slots_freed, data_freed; // as last seen, to leave the receiver's line alone
  shm_inbox *inbox;
  int index, bell, may_not_read;
  shm_address peer;
  const arena_index *arena; // mapped on first use
  window *windows;          // most recently used first
  lci_link *next;
};

static int open_of_peer(const shm_address *peer, int fd, int flags) {
  char path[64];
  snprintf(path, sizeof path, "/proc/%d/fd/%d", peer->pid, fd);
  return open(path, O_RDWR | O_CLOEXEC | O_NOCTTY | flags);
}

static int is_closed(const lci_link *link) {
  return __atomic_load_n(&link->inbox->closed, __ATOMIC_SEQ_CST);
}

static int report_closed(lci_endpoint *endpoint) {
  lci_fail(endpoint, 0, "its device is closed");
  return LCI_BROKEN;
}

static int claim_ring(shm_inbox *inbox) {
  for (int word = 0; word < SHM_RINGS / 64; word++) {
    for (uint64_t taken; ~(taken = __atomic_load_n(&inbox->claimed[word], __ATOMIC_RELAXED));) {
      int bit = __builtin_ctzll(~taken);
      if (!(__atomic_fetch_or(&inbox->claimed[word], 1ULL << bit, __ATOMIC_ACQUIRE) >> bit & 1))
        return word * 64 + bit;
    }
  }
  return -1;
}

static const char *link_attach(lci_link *link, int file) {
  // The process and descriptor numbers may have been reused since the address was given out.
  uint64_t nonce;
  if (pread(file, &nonce, sizeof nonce, 0) != sizeof nonce || nonce != link->peer.nonce) {
    errno = ESTALE;
    return "finding the peer's device";
  }
  link->inbox = mmap(NULL, sizeof(shm_inbox), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  if (link->inbox == MAP_FAILED)
    return "mmap";
  // Open for reading too, so that a write never raises SIGPIPE.
  link->bell = open_of_peer(&link->peer, link->peer.bell, O_NONBLOCK);
  if (link->bell < 0)
    return "opening the peer's pipe in /proc";
  errno = ESTALE;
  if (is_closed(link))
    return "finding the peer's device";
  errno = EUSERS;
  if ((link->index = claim_ring(link->inbox)) < 0)
    return "claiming one of 16384 rings";
  // Unlike ftruncate, this cannot shrink the file under another sender.
  if (fallocate(file, 0, shm_ring_offset(link->index) + sizeof(shm_ring) - 1, 1) < 0)
    return "fallocate";
  link->ring = mmap(NULL, sizeof(shm_ring), PROT_READ | PROT_WRITE, MAP_SHARED, file,
                    shm_ring_offset(link->index));
  return link->ring == MAP_FAILED ? "mmap" : NULL;
}

lci_link *shm_connect(lci_endpoint *endpoint, const void *address, size_t size, uint32_t context) {
  (void)context;
  shm_endpoint *self = (shm_endpoint *)endpoint;
  lci_link *link = size == sizeof(shm_address) ? malloc(sizeof *link) : NULL;
  if (!link) {
    lci_fail(endpoint, 0, "a malformed address, or out of memory");
    return NULL;
  }
  *link = (lci_link){.ring = MAP_FAILED, .inbox = MAP_FAILED, .bell = -1, .next = self->links};
  self->links = link;
  memcpy(&link->peer, address, size);
  int file = open_of_peer(&link->peer, link->peer.file, O_NONBLOCK);
  const char *failed = file < 0 ? "opening the peer's memory in /proc" : link_attach(link, file);
  if (failed)
    lci_fail(endpoint, errno, "%s: %s", failed, strerror(errno));
  close(file);
  if (failed) {
    shm_disconnect(endpoint, link);
    return NULL;
  }
  link->ring->sender = self->identity;
  link->ring->sender_nonce = self->address.nonce;
  return link;
}

static void ring_bell(lci_link *link) {
  shm_inbox *inbox = link->inbox;
  __atomic_fetch_or(&inbox->bells[link->index / 64], 1ULL << link->index % 64, __ATOMIC_SEQ_CST);
  // The receiver sets `sleeping` and then reads `rung`, so one of the two sees the other.
  __atomic_store_n(&inbox->rung, 1, __ATOMIC_SEQ_CST);
  if (__atomic_load_n(&inbox->sleeping, __ATOMIC_SEQ_CST) &&
      __atomic_exchange_n(&inbox->sleeping, 0, __ATOMIC_SEQ_CST))
    (void)!write(link->bell, "", 1);
}

static void windows_close(window **from) {
  for (window *w; (w = *from); free(w)) {
    munmap(w->base, w->size);
    *from = w->next;
  }
}

void shm_disconnect(lci_endpoint *endpoint, lci_link *link) {
  windows_close(&link->windows);
  if (link->arena)
    munmap((void *)link->arena, sizeof *link->arena);
  if (link->ring != MAP_FAILED) {
    __atomic_store_n(&link->ring->abandoned, 1, __ATOMIC_RELEASE);
    ring_bell(link);
    munmap(link->ring, sizeof(shm_ring));
  }
  close(link->bell);
  if (link->inbox != MAP_FAILED)
    munmap(link->inbox, sizeof(shm_inbox));
  lci_link **place = &((shm_endpoint *)endpoint)->links;
  while (*place != link)
    place = &(*place)->next;
  *place = link->next;
  free(link);
}

static int has_room(const lci_link *link, uint32_t data_end) {
  return link->slot - link->slots_freed < SHM_SLOTS && data_end - link->data_freed <= SHM_DATA;
}

static int is_watched(const shm_ring *ring) {
  return __builtin_expect(__atomic_load_n(&ring->watched, __ATOMIC_RELAXED), 1);
}

// The receiver still has the ring's lines in its cache from the last time round. Taking those of
// a later message now keeps its copy from waiting for each.
static void claim_data_ahead(lci_link *link, uint32_t size) {
  uint32_t start = link->data + DATA_AHEAD,
           end = start + (size < CLAIMED_BYTES ? size : CLAIMED_BYTES);
  if (end - link->data_freed > SHM_DATA)
    return;
  for (uint32_t at = start; (int32_t)(end - at) > 0; at += SHM_LINE)
    shm_prefetch_for_write(link->ring->data + at % SHM_DATA);
}

int shm_send(lci_endpoint *endpoint, lci_link *link, const lci_message *message) {
  shm_ring *ring = link->ring;
  shm_slot *slot = &ring->slots[link->slot % SHM_SLOTS];
  uint32_t size = message->header.size, data_end = link->data;
  char *payload =
      size <= SHM_INLINE ? slot->payload : ring->data + shm_data_advance(&data_end, size);
  if (!has_room(link, data_end)) {
    link->slots_freed = __atomic_load_n(&ring->slots_freed, __ATOMIC_ACQUIRE);
    link->data_freed = __atomic_load_n(&ring->data_freed, __ATOMIC_ACQUIRE);
    if (!has_room(link, data_end))
      return is_closed(link) ? report_closed(endpoint) : LCI_AGAIN;
  }
  // Asked before publishing: afterwards the receiver may take the message and then close.
  if (!is_watched(ring) && is_closed(link))
    return report_closed(endpoint);
  if (message->body_size)
    memcpy(payload, message->body, message->body_size);
  if (size > message->body_size)
    memcpy(payload + message->body_size, message->data, size - message->body_size);
  slot->header = message->header;
  link->data = data_end;
  // Publishes the payload and the header; a sender that dies before this has sent nothing.
  __atomic_store_n(&slot->stamp, ++link->slot, __ATOMIC_RELEASE);
  // A full fence here would halve the message rate. Without one, this may see the ring watched
  // while the receiver clears that and misses the stamp. No bell rings then; see `revisit` in
  // shm_poll.c.
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  if (!is_watched(ring))
    ring_bell(link);
  shm_endpoint *self = (shm_endpoint *)endpoint;
  self->unanswered = 0;
  self->partner_nonce = link->peer.nonce;
  self->partner_slot = &ring->slots[link->slot % SHM_SLOTS];
  shm_prefetch_for_write(&ring->slots[(link->slot + SLOTS_AHEAD) % SHM_SLOTS]);
  if (size > SHM_INLINE)
    claim_data_ahead(link, size);
  return LCI_OK;
}

int shm_read(lci_endpoint *endpoint, lci_link *link, const lci_transfer *transfer) {
  uintptr_t remote;
  int error = link->may_not_read ? EPERM : transfer->key_size != sizeof remote ? EINVAL : 0;
  if (!error)
    memcpy(&remote, transfer->key, sizeof remote);
  for (uint64_t done = 0; !error && done < transfer->size;) {
    struct iovec to = {(char *)transfer->local + done, transfer->size - done};
    struct iovec from = {(void *)(remote + transfer->offset + done), to.iov_len};
    ssize_t copied = process_vm_readv(link->peer.pid, &to, 1, &from, 1, 0);
    if (copied <= 0)
      error = copied < 0 ? errno : EFAULT;
    done += copied;
  }
  // The data is read before `closed`, and before the guard that the caller reads next.
  lci_keep_order();
  // A thread closes its endpoints before its buffers are freed, so if this one is still open, the
  // bytes were good.
  if (is_closed(link))
    return report_closed(endpoint);
  if (!error)
    return LCI_OK;
  link->may_not_read = error == EPERM || error == ENOSYS;
  lci_fail(endpoint, error, "process_vm_readv: %s", strerror(error));
  return error == ESRCH ? LCI_BROKEN : LCI_FAILED;
}

// MAP_FAILED unless the descriptor is a memory file with these bytes; beyond its end lies SIGBUS.
static void *map_of_peer(lci_link *link, int fd, uint64_t offset, uint64_t size) {
  int file = open_of_peer(&link->peer, fd, O_NONBLOCK);
  off_t end = file >= 0 && fcntl(file, F_GET_SEALS) >= 0 ? lseek(file, 0, SEEK_END) : -1;
  void *mapped = MAP_FAILED;
  if (end >= 0 && offset <= (uint64_t)end && size <= end - offset)
    mapped = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, offset);
  close(file);
  return mapped;
}

static int holds(const arena_file *file, uint64_t offset) {
  return offset < (uint64_t)__atomic_load_n(&file->end, __ATOMIC_ACQUIRE) &&
         offset >= (uint64_t)file->start;
}

static window *window_open(lci_link *link, uint64_t offset, uint64_t size) {
  const arena_file *file = link->arena->files;
  while (!holds(file, offset))
    if (++file == link->arena->files + ARENA_FILES)
      return NULL;
  uint64_t start = offset & -(uint64_t)sysconf(_SC_PAGESIZE), length = offset + size - start;
  char *base = map_of_peer(link, file->fd, start - file->start, length);
  if (base == MAP_FAILED)
    return NULL;
  window *opened = holds(file, offset) ? malloc(sizeof *opened) : NULL;
  if (opened)
    *opened = (window){.offset = start, .size = length, .base = base};
  else
    munmap(base, length);
  return opened;
}

static int is_registered(lci_link *link, uint32_t region) {
  if (!link->arena) {
    void *index = map_of_peer(link, link->peer.arena, 0, sizeof *link->arena);
    if (index == MAP_FAILED)
      return 0;
    link->arena = index;
  }
  return __atomic_load_n(&link->arena->live[region % ARENA_REGIONS], __ATOMIC_ACQUIRE) == region;
}

void *shm_map(lci_endpoint *endpoint, lci_link *link, uint32_t region, uint64_t offset,
              uint64_t size) {
  (void)endpoint;
  // The caller is about to load or store: not before its earlier accesses to any peer's memory.
  lci_keep_order();
  if (is_closed(link) || !is_registered(link, region))
    return NULL;
  window **place = &link->windows, *found;
  for (int count = 1; (found = *place); place = &found->next, count++) {
    if (offset >= found->offset && offset + size <= found->offset + found->size) {
      *place = found->next;
      break;
    }
    if (count == MAX_WINDOWS)
      windows_close(&found->next);
  }
  if (!found && !(found = window_open(link, offset, size)))
    return NULL;
  found->next = link->windows;
  link->windows = found;
  return found->base + (offset - found->offset);
}
