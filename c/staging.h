// The half of a network backend that does not depend on its library: staging slots, coalescing,
// a queue for each link, and events. The backend supplies the three network_ functions.
#ifndef LCI_STAGING_H
#define LCI_STAGING_H

#include "wire.h"
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/queue.h>

enum { STAGING_SLOT = 8192, STAGING_MIN_OPS = 4 };

_Static_assert(LCI_MAX_KEY + LCI_MAX_INJECT <= STAGING_SLOT, "a slot holds a short transfer");

typedef enum { STAGING_SEND, STAGING_READ, STAGING_WRITE } staging_kind;

// A send, read or write under way.
typedef struct staging_op {
  void *scratch[8]; // the library's, as FI_CONTEXT2 asks
  STAILQ_ENTRY(staging_op) queue;
  struct staging_link *link;
  staging_kind kind;
  uint32_t context;
  int result;
  uint32_t posted; // nonzero while the library has it
  char *slot, *bytes;
  lci_region *region; // covers `bytes`
  char *copy_to;      // for a read that lands in the slot
  uint64_t size, moved;
  uint64_t remote, key;
} staging_op;

// A transfer that has come in, or a buffer that waits for one.
typedef struct staging_arrival {
  void *scratch[8];
  STAILQ_ENTRY(staging_arrival) queue;
  char *bytes;
  uint32_t size, at;
} staging_arrival;

// The first member of the backend's link, which comes from malloc.
typedef struct staging_link {
  struct staging *owner;
  LIST_ENTRY(staging_link) all;
  struct staging_link *next_due;
  STAILQ_HEAD(, staging_op) waiting; // for network_post, in order
  staging_op *batch;                 // still being filled
  uint32_t context, held;
  char due, has_sent, broken, disconnected, unreported;
  int broken_number;
  char why_broken[128];
} staging_link;

// The first member of the backend's endpoint.
typedef struct staging {
  lci_endpoint base;
  lci_identity identity;
  int coalesce, failed;
  uint32_t op_count, ops_touched, ops_free, unreported;
  staging_op *ops;
  char *slots;
  lci_region *slot_region; // set by the backend
  STAILQ_HEAD(, staging_op) spare, finished;
  STAILQ_HEAD(, staging_arrival) arrived, lent;
  LIST_HEAD(, staging_link) links;
  staging_link *due; // links with work for the next poll
} staging;

// Starts or continues an op. LCI_PENDING promises a call of staging_finish or staging_continue.
int network_post(staging *self, staging_op *op);
void network_progress(staging *self);
void network_release(staging *self, staging_arrival *arrival);

static inline size_t staging_slot_bytes(const staging *self) {
  return (size_t)self->op_count * STAGING_SLOT;
}

// Memory that costs nothing until it is touched. NULL on failure.
static inline void *staging_map(size_t size) {
  char *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (pages == MAP_FAILED)
    return NULL;
  madvise(pages, size, MADV_NOHUGEPAGE);
  return pages;
}

static inline int staging_open(staging *self, const lci_backend *table, const lci_config *config) {
  self->base = (lci_endpoint){table, LCI_CAN_READ | LCI_CAN_WRITE, .fd = -1};
  self->identity = config->identity;
  self->coalesce = config->coalesce;
  self->op_count = config->max_sends < STAGING_MIN_OPS ? STAGING_MIN_OPS : config->max_sends;
  self->ops_free = self->op_count;
  STAILQ_INIT(&self->spare);
  STAILQ_INIT(&self->finished);
  STAILQ_INIT(&self->arrived);
  STAILQ_INIT(&self->lent);
  self->ops = calloc(self->op_count, sizeof *self->ops);
  self->slots = staging_map(staging_slot_bytes(self));
  if (self->ops && self->slots)
    return LCI_OK;
  lci_fail(&self->base, 0, "no memory for %u sends; lower net_max_sends", self->op_count);
  return LCI_FAILED;
}

// Only once the library has let go of every op.
static inline void staging_close(staging *self) {
  for (staging_link *link; (link = LIST_FIRST(&self->links)); free(link))
    LIST_REMOVE(link, all);
  if (self->slots)
    munmap(self->slots, staging_slot_bytes(self));
  free(self->ops);
}

static inline void staging_connect(staging *self, staging_link *link, uint32_t context) {
  link->owner = self;
  link->context = context;
  STAILQ_INIT(&link->waiting);
  LIST_INSERT_HEAD(&self->links, link, all);
}

static inline void staging_schedule(staging_link *link) {
  if (link->due)
    return;
  link->due = 1;
  link->next_due = link->owner->due;
  link->owner->due = link;
}

// The endpoint's error says why.
static inline void staging_break(staging_link *link) {
  staging *self = link->owner;
  if (link->broken)
    return;
  link->broken = 1;
  link->broken_number = self->base.error_number;
  memcpy(link->why_broken, self->base.error, sizeof link->why_broken - 1);
  self->base.pending -= link->held;
  self->unreported += link->unreported = link->has_sent;
  staging_schedule(link);
}

static inline int staging_refuse(staging_link *link) {
  lci_fail(&link->owner->base, link->broken_number, "%s", link->why_broken);
  return LCI_BROKEN;
}

// The link is freed by a later poll, once the library has given back its ops.
static inline void staging_disconnect(staging_link *link) {
  staging_break(link);
  link->owner->unreported -= link->unreported;
  link->unreported = 0;
  link->disconnected = 1;
  staging_schedule(link);
}

// A link gets at most half of what is left, and the last quarter is for links that hold nothing,
// so peers that are stuck cannot starve the others.
static inline staging_op *staging_take(staging *self, staging_link *link, staging_kind kind) {
  if (link->held >= self->ops_free || (link->held && self->ops_free <= self->op_count / 4))
    return NULL;
  staging_op *op = STAILQ_FIRST(&self->spare);
  if (op) {
    STAILQ_REMOVE_HEAD(&self->spare, queue);
  } else {
    op = &self->ops[self->ops_touched];
    op->slot = self->slots + (size_t)self->ops_touched++ * STAGING_SLOT;
  }
  self->ops_free--, self->base.pending++, link->held++;
  op->link = link;
  op->kind = kind;
  op->bytes = op->slot;
  op->region = self->slot_region;
  op->copy_to = NULL;
  op->context = op->size = op->moved = op->key = 0;
  return op;
}

static inline void staging_give(staging *self, staging_op *op) {
  STAILQ_INSERT_HEAD(&self->spare, op, queue);
  self->ops_free++;
}

static inline void staging_finish(staging_op *op, int result) {
  staging_link *link = op->link;
  staging *self = link->owner;
  if (result == LCI_BROKEN)
    staging_break(link);
  if (result == LCI_OK && op->copy_to && !link->disconnected)
    memcpy(op->copy_to, op->bytes, op->size);
  link->held--;
  if (link->broken)
    staging_schedule(link);
  else
    self->base.pending--;
  op->result = result;
  if (op->context && !link->disconnected)
    STAILQ_INSERT_TAIL(&self->finished, op, queue);
  else
    staging_give(self, op);
}

// Has network_post called again, outside the library's callbacks.
static inline void staging_continue(staging_op *op) {
  STAILQ_INSERT_TAIL(&op->link->waiting, op, queue);
  staging_schedule(op->link);
}

static inline int staging_submit(staging *self, staging_op *op) {
  int result = STAILQ_EMPTY(&op->link->waiting) ? network_post(self, op) : LCI_AGAIN;
  if (result == LCI_AGAIN) {
    staging_continue(op);
    return LCI_PENDING;
  }
  if (result != LCI_PENDING) {
    op->context = 0;
    staging_finish(op, result);
  }
  return result;
}

static inline int staging_send(lci_endpoint *endpoint, lci_link *to, const lci_message *message) {
  staging *self = (staging *)endpoint;
  staging_link *link = (staging_link *)to;
  size_t size = sizeof(wire_frame) + message->header.size;
  size_t data_size = message->header.size - message->body_size;
  if (size > (message->packet ? WIRE_MAX_TRANSFER : STAGING_SLOT)) {
    lci_fail(endpoint, 0, "a message of %zu bytes is too long", data_size);
    return LCI_FAILED;
  }
  staging_op *op = link->batch;
  if (op && !link->broken && (message->packet || op->size + size > STAGING_SLOT)) {
    link->batch = NULL;
    staging_submit(self, op);
    op = NULL;
  }
  if (link->broken)
    return staging_refuse(link);
  if (!op && !(op = staging_take(self, link, STAGING_SEND)))
    return LCI_AGAIN;
  link->has_sent = 1;
  op->context = message->context;
  if (message->packet) {
    op->bytes = (char *)message->data - (size - data_size);
    op->size = size;
    op->region = message->packet;
    wire_begin_frame(op->bytes, message, self->identity);
    return staging_submit(self, op);
  }
  char *data = wire_begin_frame(op->bytes + op->size, message, self->identity);
  if (data_size)
    memcpy(data, message->data, data_size);
  op->size += wire_align(size);
  if (self->coalesce && !message->context) {
    link->batch = op;
    staging_schedule(link);
    return LCI_PENDING;
  }
  link->batch = NULL;
  return staging_submit(self, op);
}

// On LCI_OK the backend adds its key to the op, and submits it.
static inline int staging_begin_transfer(staging_link *link, const lci_transfer *transfer,
                                         staging_kind kind, const char *key_kind,
                                         staging_op **out) {
  uint64_t remote;
  if (link->broken)
    return staging_refuse(link);
  if (wire_locate(key_kind, transfer, &remote, link->owner->base.error) != LCI_OK)
    return LCI_FAILED;
  staging_op *op = *out = staging_take(link->owner, link, kind);
  if (!op)
    return LCI_AGAIN;
  if (transfer->region) {
    op->bytes = transfer->local;
    op->region = transfer->region;
  } else {
    // Copying a few bytes is quicker than registering them. The slot's start is left for a key.
    op->bytes = op->slot + LCI_MAX_KEY;
    if (kind == STAGING_READ)
      op->copy_to = transfer->local;
    else
      memcpy(op->bytes, transfer->local, transfer->size);
  }
  op->size = transfer->size;
  op->context = transfer->context;
  op->remote = remote;
  return LCI_OK;
}

static inline void staging_serve_link(staging *self, staging_link *link) {
  if (link->batch)
    STAILQ_INSERT_TAIL(&link->waiting, link->batch, queue);
  link->batch = NULL;
  for (staging_op *op; (op = STAILQ_FIRST(&link->waiting));) {
    int result = link->broken ? staging_refuse(link) : network_post(self, op);
    if (result == LCI_AGAIN)
      return;
    STAILQ_REMOVE_HEAD(&link->waiting, queue);
    if (result != LCI_PENDING)
      staging_finish(op, result);
  }
}

static inline void staging_serve(staging *self) {
  staging_link *next = self->due;
  self->due = NULL;
  for (staging_link *link; (link = next);) {
    next = link->next_due;
    staging_serve_link(self, link);
    link->due = 0;
    if (!STAILQ_EMPTY(&link->waiting)) {
      staging_schedule(link);
    } else if (link->disconnected && !link->held) {
      LIST_REMOVE(link, all);
      free(link);
    }
  }
}

// An arrival that owns its bytes; free releases it. On failure the next poll fails.
static inline staging_arrival *staging_allocate_arrival(staging *self, size_t size) {
  staging_arrival *arrival = malloc(sizeof *arrival + size);
  if (!arrival) {
    lci_fail(&self->base, 0, "no memory for a message that has arrived");
    self->failed = 1;
    return NULL;
  }
  arrival->bytes = (char *)(arrival + 1);
  arrival->size = size;
  return arrival;
}

// A malformed transfer is dropped whole.
static inline void staging_arrive(staging *self, staging_arrival *arrival) {
  arrival->at = 0;
  if (wire_is_transfer(arrival->bytes, arrival->size))
    STAILQ_INSERT_TAIL(&self->arrived, arrival, queue);
  else
    STAILQ_INSERT_TAIL(&self->lent, arrival, queue);
}

static inline void staging_reclaim(staging *self) {
  for (staging_arrival *arrival; (arrival = STAILQ_FIRST(&self->lent));) {
    STAILQ_REMOVE_HEAD(&self->lent, queue);
    network_release(self, arrival);
  }
}

static inline void staging_drop_arrivals(staging *self) {
  STAILQ_CONCAT(&self->lent, &self->arrived);
  staging_reclaim(self);
}

static inline int staging_report(staging *self, lci_event *events, int capacity) {
  int count = 0;
  for (staging_op *op; count < capacity && (op = STAILQ_FIRST(&self->finished));) {
    STAILQ_REMOVE_HEAD(&self->finished, queue);
    events[count++] =
        (lci_event){.type = LCI_EVENT_DONE, .context = op->context, .result = op->result};
    staging_give(self, op);
  }
  for (staging_arrival *arrival; count < capacity && (arrival = STAILQ_FIRST(&self->arrived));) {
    const wire_frame *frame = (wire_frame *)(arrival->bytes + arrival->at);
    events[count++] =
        (lci_event){frame->header, frame->source, (intptr_t)(frame + 1), .type = LCI_EVENT_MESSAGE};
    arrival->at += wire_align(sizeof *frame + frame->header.size);
    if (arrival->at >= arrival->size) {
      STAILQ_REMOVE_HEAD(&self->arrived, queue);
      STAILQ_INSERT_TAIL(&self->lent, arrival, queue);
    }
  }
  // Last, so that what a peer sent before it went is delivered first.
  for (staging_link *link = LIST_FIRST(&self->links); self->unreported && count < capacity;
       link = LIST_NEXT(link, all)) {
    if (link->unreported) {
      link->unreported = 0, self->unreported--;
      events[count++] = (lci_event){
          .type = LCI_EVENT_BROKEN, .context = link->context, .result = staging_refuse(link)};
    }
  }
  return count;
}

static inline int staging_poll(lci_endpoint *endpoint, lci_event *events, int capacity) {
  staging *self = (staging *)endpoint;
  if (self->due)
    staging_serve(self);
  staging_reclaim(self);
  // What has not been asked for yet stays with the library, which holds the senders back.
  if (STAILQ_EMPTY(&self->arrived)) {
    network_progress(self);
    if (self->due)
      staging_serve(self);
  }
  return self->failed ? LCI_FAILED : staging_report(self, events, capacity);
}

// The first step of arm: sends what is held back, and says whether a poll has nothing to report.
static inline int staging_is_quiet(staging *self) {
  staging_serve(self);
  staging_reclaim(self);
  return STAILQ_EMPTY(&self->arrived) && STAILQ_EMPTY(&self->finished) && !self->unreported &&
         !self->failed;
}

#endif
