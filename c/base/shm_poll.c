// The receiving side of the built-in backend. A poll looks only at rings that were busy lately;
// the others ring the inbox's bell, so idle peers cost nothing.
#include "shm.h"
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
  POLLS_PER_SWEEP = 256,
  // A ring that is idle this long is no longer watched, and after as long again no longer polled.
  IDLE_NS = 1000000,
  REVISITS_PER_SWEEP = 4,
  // For a message without a bell to become visible before a sleep. Missing it costs that sleep's
  // bound.
  ARM_MARGIN_NS = 2000,
  PREFETCH_BYTES = 512,
  // A receiver that keeps up with a stream would take each slot from the sender just before that
  // writes it. So after this many messages without an answer, it lets the sender get ahead.
  STREAM_MESSAGES = 4,
  STREAM_PAUSE_NS = 1500,
  // A receiver that answers every message looks this often whether more are waiting.
  EXCHANGES_PER_LOOK = 32,
  // A batch is freed only by the next poll, and the sender should fill the rest of the ring
  // meanwhile.
  BATCH_BYTES = SHM_DATA / 8,
};

static shm_reader *reader_open(shm_endpoint *self, int index) {
  // A stray bell must not lead to pages beyond the end of the file.
  if (lseek(self->address.file, 0, SEEK_END) < shm_ring_offset(index) + (off_t)sizeof(shm_ring)) {
    errno = 0;
    return NULL;
  }
  shm_reader *reader = calloc(1, sizeof *reader);
  if (!reader)
    return NULL;
  reader->ring = mmap(NULL, sizeof(shm_ring), PROT_READ | PROT_WRITE, MAP_SHARED,
                      self->address.file, shm_ring_offset(index));
  if (reader->ring == MAP_FAILED) {
    free(reader);
    return NULL;
  }
  reader->index = index;
  if (index >= self->reader_limit)
    self->reader_limit = index + 1;
  return self->readers[index] = reader;
}

static void set_watched(shm_reader *reader, uint32_t watched) {
  if (__atomic_load_n(&reader->ring->watched, __ATOMIC_RELAXED) != watched)
    __atomic_store_n(&reader->ring->watched, watched, __ATOMIC_SEQ_CST);
}

static void reader_close(shm_endpoint *self, shm_reader *reader) {
  self->readers[reader->index] = NULL;
  munmap(reader->ring, sizeof(shm_ring));
  free(reader);
}

void shm_readers_close(shm_endpoint *self) {
  for (int index = 0; index < self->reader_limit; index++) {
    if (self->readers[index]) {
      set_watched(self->readers[index], 0);
      reader_close(self, self->readers[index]);
    }
  }
}

// Zeroes the ring and offers it to the next sender.
static void reader_recycle(shm_endpoint *self, shm_reader *reader) {
  int index = reader->index;
  reader_close(self, reader);
  if (fallocate(self->address.file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                shm_ring_offset(index), shm_ring_offset(index + 1) - shm_ring_offset(index)) == 0)
    __atomic_fetch_and(&self->inbox->claimed[index / 64], ~(1ULL << index % 64), __ATOMIC_RELEASE);
}

static void watch(shm_endpoint *self, shm_reader *reader) {
  if (!reader->listed)
    self->listed[self->listed_count++] = reader;
  reader->listed = 1;
  reader->idle_since = 0;
  set_watched(reader, 1);
}

static int answer_bells(shm_endpoint *self) {
  shm_inbox *inbox = self->inbox;
  __atomic_store_n(&inbox->rung, 0, __ATOMIC_SEQ_CST);
  for (int word = 0; word < SHM_RINGS / 64; word++) {
    if (!__atomic_load_n(&inbox->bells[word], __ATOMIC_SEQ_CST))
      continue;
    uint64_t bits = __atomic_exchange_n(&inbox->bells[word], 0, __ATOMIC_SEQ_CST);
    for (; bits; bits &= bits - 1) {
      int index = word * 64 + __builtin_ctzll(bits);
      shm_reader *reader = self->readers[index] ? self->readers[index] : reader_open(self, index);
      if (!reader && errno) {
        lci_fail(&self->base, errno, "mapping a peer's ring: %s", strerror(errno));
        return LCI_FAILED;
      }
      if (reader)
        watch(self, reader);
    }
  }
  return LCI_OK;
}

static const shm_slot *next_slot(const shm_reader *reader) {
  const shm_slot *slot = &reader->ring->slots[reader->slot % SHM_SLOTS];
  int ready = __atomic_load_n(&slot->stamp, __ATOMIC_ACQUIRE) == reader->slot + 1;
  return ready && !reader->corrupt ? slot : NULL;
}

// No message depends on its bell. Every store becomes visible in the end, every ring is looked at
// here in its turn, and every sleep is bounded and follows a sweep. A ring's first message always
// rings, as `watched` starts at 0, so each ring with a message has a reader.
static void revisit(shm_endpoint *self) {
  for (int i = 0; i < REVISITS_PER_SWEEP && i < self->reader_limit; i++) {
    self->revisited = (self->revisited + 1) % self->reader_limit;
    shm_reader *reader = self->readers[self->revisited];
    if (reader && !reader->listed && next_slot(reader))
      watch(self, reader);
  }
}

static void sweep(shm_endpoint *self) {
  revisit(self);
  int64_t now = lci_now_ns();
  for (int i = self->listed_count - 1; i >= 0; i--) {
    shm_reader *reader = self->listed[i];
    // Read before the slot, so that a last message is not missed.
    int abandoned = __atomic_load_n(&reader->ring->abandoned, __ATOMIC_ACQUIRE);
    if (next_slot(reader) || reader->slot != reader->slot_swept || !reader->idle_since) {
      reader->slot_swept = reader->slot;
      reader->idle_since = now;
    } else if (abandoned) {
      self->listed[i] = self->listed[--self->listed_count];
      reader_recycle(self, reader);
    } else if (now - reader->idle_since > IDLE_NS) {
      reader->idle_since = now;
      if (!__atomic_load_n(&reader->ring->watched, __ATOMIC_RELAXED)) {
        self->listed[i] = self->listed[--self->listed_count];
        reader->listed = 0;
      } else {
        set_watched(reader, 0);
      }
    }
  }
}

// What the last poll gave out is free now.
static void report_freed(shm_reader *reader) {
  if (reader->slot - reader->slot_reported < SHM_SLOTS / 8 &&
      reader->data - reader->data_reported < SHM_DATA / 8)
    return;
  __atomic_store_n(&reader->ring->slots_freed, reader->slot_reported = reader->slot,
                   __ATOMIC_RELEASE);
  __atomic_store_n(&reader->ring->data_freed, reader->data_reported = reader->data,
                   __ATOMIC_RELEASE);
}

static int reader_poll(shm_endpoint *self, shm_reader *reader, lci_event *events, int capacity) {
  report_freed(reader);
  while (reader->resumes_at && lci_now_ns() < reader->resumes_at)
    continue;
  reader->resumes_at = 0;
  if (!next_slot(reader)) {
    reader->was_idle = 1;
    return 0;
  }
  // A message after a pause, or one that has crossed ours, is often answered. Taking the answer's
  // slot from the peer, which polls it, lasts as long as TypeScript needs to get there. Looking for
  // a second message would stall.
  int is_stream = self->unanswered >= STREAM_MESSAGES;
  int is_exchange =
      self->unanswered == 0 && !reader->had_several && ++reader->exchanges % EXCHANGES_PER_LOOK;
  if ((reader->was_idle || is_exchange) && !is_stream) {
    if (reader->sender_nonce == self->partner_nonce)
      shm_prefetch_for_write(self->partner_slot);
    capacity = 1;
  }
  reader->was_idle = 0;
  int count = 0;
  uint32_t first_data = reader->data;
  for (const shm_slot *slot;
       count < capacity && reader->data - first_data < BATCH_BYTES && (slot = next_slot(reader));
       count++) {
    lci_event *event = &events[count];
    event->header = slot->header;
    uint32_t size = event->header.size;
    if ((reader->corrupt = size > LCI_MAX_BODY + LCI_MAX_DATA))
      break;
    const char *payload = slot->payload;
    if (size > SHM_INLINE) {
      payload = reader->ring->data + shm_data_advance(&reader->data, size);
      // These lines then travel while TypeScript matches the message.
      for (uint32_t at = 0; at < size && at < PREFETCH_BYTES; at += SHM_LINE)
        __builtin_prefetch(payload + at);
    }
    if (reader->slot++ == 0) {
      reader->sender = reader->ring->sender;
      reader->sender_nonce = reader->ring->sender_nonce;
    }
    event->source = reader->sender;
    event->payload = lci_number(payload);
    event->type = LCI_EVENT_MESSAGE;
  }
  reader->had_several = count > 1;
  if (!is_stream)
    self->unanswered += count;
  else if (count < capacity && reader->data - first_data < BATCH_BYTES && self->listed_count == 1)
    reader->resumes_at = lci_now_ns() + STREAM_PAUSE_NS;
  return count;
}

int shm_poll(lci_endpoint *endpoint, lci_event *events, int capacity) {
  shm_endpoint *self = (shm_endpoint *)endpoint;
  if (++self->polls % POLLS_PER_SWEEP == 0)
    sweep(self);
  if (__atomic_load_n(&self->inbox->rung, __ATOMIC_RELAXED) && answer_bells(self) != LCI_OK)
    return LCI_FAILED;
  // Each poll starts at another ring, so that a busy peer cannot starve the rest.
  if (++self->first >= self->listed_count)
    self->first = 0;
  int count = 0;
  for (int left = self->listed_count, i = self->first; left > 0 && count < capacity; left--) {
    count += reader_poll(self, self->listed[i], events + count, capacity - count);
    if (++i == self->listed_count)
      i = 0;
  }
  return count;
}

int shm_arm(lci_endpoint *endpoint) {
  shm_endpoint *self = (shm_endpoint *)endpoint;
  char rings[64];
  (void)!read(endpoint->fd, rings, sizeof rings);
  sweep(self);
  __atomic_store_n(&self->inbox->sleeping, 1, __ATOMIC_SEQ_CST);
  int64_t now = lci_now_ns(), margin_end = 0;
  for (int i = 0; i < self->listed_count; i++) {
    shm_reader *reader = self->listed[i];
    report_freed(reader);
    if (__atomic_load_n(&reader->ring->watched, __ATOMIC_RELAXED)) {
      set_watched(reader, 0);
      reader->idle_since = now;
      margin_end = lci_now_ns() + ARM_MARGIN_NS;
    }
  }
  while (lci_now_ns() < margin_end)
    continue;
  for (int i = 0; i < self->listed_count; i++)
    if (next_slot(self->listed[i]))
      return LCI_AGAIN;
  return __atomic_load_n(&self->inbox->rung, __ATOMIC_SEQ_CST) ? LCI_AGAIN : LCI_OK;
}
