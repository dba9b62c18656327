// What the network backends put on the wire, and how they check what comes off it.
#ifndef LCI_WIRE_H
#define LCI_WIRE_H

#include "backend.h"
#include <string.h>

// A transfer is one or more frames. Each begins at a multiple of 8; body and data follow it.
typedef struct {
  lci_header header;
  lci_identity source;
} wire_frame;

enum { WIRE_MAX_TRANSFER = sizeof(wire_frame) + LCI_MAX_BODY + LCI_MAX_DATA };

_Static_assert(sizeof(wire_frame) % 8 == 0, "payloads are aligned");
_Static_assert(sizeof(wire_frame) + LCI_MAX_BODY <= LCI_PACKET_HEADROOM, "packets go in place");

static inline size_t wire_align(size_t size) { return (size + 7) & ~(size_t)7; }

// Writes all of a frame but its data, and returns where that belongs.
static inline char *wire_begin_frame(char *to, const lci_message *message, lci_identity source) {
  wire_frame frame = {message->header, source};
  memcpy(to, &frame, sizeof frame);
  if (message->body_size)
    memcpy(to + sizeof frame, message->body, message->body_size);
  return to + sizeof frame + message->body_size;
}

static inline int wire_is_transfer(const char *bytes, size_t size) {
  if (size == 0 || size > WIRE_MAX_TRANSFER)
    return 0;
  for (size_t at = 0; at < size;) {
    const wire_frame *frame = (const wire_frame *)(bytes + at);
    if (size - at < sizeof *frame || frame->header.size > size - at - sizeof *frame)
      return 0;
    at += wire_align(sizeof *frame + frame->header.size);
  }
  return 1;
}

// Both libraries trust addresses and keys, so ours end in a checksum (FNV-1a) that catches damage,
// and those of another backend.
static inline uint64_t wire_checksum(const char *kind, const void *bytes, size_t size) {
  uint64_t hash = 0xcbf29ce484222325;
  for (; *kind; kind++)
    hash = (hash ^ *kind) * 0x100000001b3;
  for (size_t i = 0; i < size; i++)
    hash = (hash ^ ((const uint8_t *)bytes)[i]) * 0x100000001b3;
  return hash;
}

enum { WIRE_SEAL = sizeof(uint64_t) };

// Appends the checksum, and returns the new size.
static inline int wire_seal(const char *kind, void *bytes, size_t size) {
  uint64_t checksum = wire_checksum(kind, bytes, size);
  memcpy((char *)bytes + size, &checksum, WIRE_SEAL);
  return size + WIRE_SEAL;
}

static inline int wire_is_sealed(const char *kind, const void *bytes, size_t size) {
  if (size <= WIRE_SEAL)
    return 0;
  uint64_t checksum = wire_checksum(kind, bytes, size - WIRE_SEAL);
  return memcmp((const char *)bytes + size - WIRE_SEAL, &checksum, WIRE_SEAL) == 0;
}

// The start of every key. The library's own key follows.
typedef struct {
  uint64_t base, size;
} wire_extent;

// Finds where a transfer begins at the peer, since software RMA checks no bounds by itself.
static inline int wire_locate(const char *kind, const lci_transfer *transfer, uint64_t *remote,
                              char *error) {
  wire_extent extent;
  if (transfer->key_size <= sizeof extent + WIRE_SEAL || transfer->key_size > LCI_MAX_KEY ||
      !wire_is_sealed(kind, transfer->key, transfer->key_size)) {
    lci_explain(error, "the memory key is damaged, or belongs to another backend");
    return LCI_FAILED;
  }
  memcpy(&extent, transfer->key, sizeof extent);
  if (transfer->offset > extent.size || transfer->size > extent.size - transfer->offset) {
    lci_explain(error, "the transfer reaches outside the peer's region");
    return LCI_FAILED;
  }
  *remote = extent.base + transfer->offset;
  return LCI_OK;
}

#endif
