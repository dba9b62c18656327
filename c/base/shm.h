// The built-in backend. Each endpoint owns one nameless file: an inbox, then a ring for each
// endpoint that has connected to it. Peers open it through /proc, so it cannot outlive the job.
#ifndef LCI_SHM_H
#define LCI_SHM_H

#include "base.h"
#include <sys/types.h>

enum {
  SHM_LINE = 64,
  SHM_APART = 128, // processors fetch cache lines in pairs
  SHM_SLOTS = 1024,
  SHM_INLINE = 40,
  SHM_DATA = 256 * 1024,
  SHM_RINGS = 16384,
  SHM_GRAIN = 65536, // file offsets suit every page size
};

// A short message crosses between cores as this one cache line.
typedef struct {
  uint32_t stamp; // the message's number plus one; written last
  lci_header header;
  char payload[SHM_INLINE];
} shm_slot;

// One sender and one receiver. Longer payloads lie in `data`, in the order of their slots.
typedef struct {
  _Alignas(SHM_APART) lci_identity sender;
  uint64_t sender_nonce;
  uint32_t abandoned; // the sender has disconnected
  // Set while the receiver polls this ring by itself, so that the sender need not ring.
  _Alignas(SHM_APART) uint32_t watched;
  // How much the receiver is done with, reported in batches.
  _Alignas(SHM_APART) uint32_t slots_freed;
  uint32_t data_freed;
  _Alignas(4096) shm_slot slots[SHM_SLOTS];
  char data[SHM_DATA];
} shm_ring;

typedef struct {
  _Alignas(SHM_APART) uint64_t nonce;
  uint32_t closed;
  _Alignas(SHM_APART) uint32_t rung; // some bit of `bells` is set
  uint32_t sleeping;
  _Alignas(SHM_APART) uint64_t bells[SHM_RINGS / 64];
  uint64_t claimed[SHM_RINGS / 64];
} shm_inbox;

typedef struct {
  uint64_t nonce;
  int32_t pid, file, bell, arena;
} shm_address;

typedef struct {
  shm_ring *ring;
  uint32_t slot, data; // read so far
  uint32_t slot_reported, data_reported;
  uint32_t slot_swept;
  int index, listed, corrupt, was_idle, had_several;
  uint32_t exchanges;
  uint64_t sender_nonce;
  int64_t idle_since, resumes_at;
  lci_identity sender;
} shm_reader;

typedef struct {
  lci_endpoint base;
  lci_identity identity;
  shm_address address;
  shm_inbox *inbox;
  int bell_out;
  lci_link *links;
  // Whom it sent to last, and the slot that the next message there will take.
  uint64_t partner_nonce;
  const void *partner_slot;
  int unanswered;       // messages since it last sent, up to a few
  shm_reader **readers; // by ring index
  shm_reader **listed;  // those that every poll looks at
  int listed_count, first, reader_limit, revisited;
  uint32_t polls;
} shm_endpoint;

static inline off_t shm_ring_offset(int index) {
  return SHM_GRAIN + (off_t)index * ((sizeof(shm_ring) + SHM_GRAIN - 1) / SHM_GRAIN * SHM_GRAIN);
}

// Starts taking a line from the cores that have read it. Never faults.
static inline void shm_prefetch_for_write(const void *address) {
#ifdef __x86_64__
  __asm__ volatile("prefetchw (%0)" : : "r"(address));
#else
  __builtin_prefetch(address, 1);
#endif
}

// Moves a position in `data` past a payload, which never wraps, and returns where that begins.
static inline uint32_t shm_data_advance(uint32_t *position, uint32_t size) {
  uint32_t start = *position % SHM_DATA;
  if (start + size > SHM_DATA) {
    *position += SHM_DATA - start;
    start = 0;
  }
  *position += (size + SHM_LINE - 1) & -SHM_LINE;
  return start;
}

int shm_poll(lci_endpoint *endpoint, lci_event *events, int capacity);
int shm_arm(lci_endpoint *endpoint);
void shm_readers_close(shm_endpoint *endpoint);

lci_link *shm_connect(lci_endpoint *endpoint, const void *address, size_t size, uint32_t context);
void shm_disconnect(lci_endpoint *endpoint, lci_link *link);
int shm_send(lci_endpoint *endpoint, lci_link *link, const lci_message *message);
int shm_read(lci_endpoint *endpoint, lci_link *link, const lci_transfer *transfer);
void *shm_map(lci_endpoint *endpoint, lci_link *link, uint32_t region, uint64_t offset,
              uint64_t size);

#endif
