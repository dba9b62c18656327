// The table that every transport fills. A backend moves bytes and nothing else: matching,
// rendezvous, ordering, flow control and truncation are written once, in TypeScript.
//
// One thread at a time uses an endpoint, but not always the same one. No call blocks, except
// open and close, and those only for a bounded time.
#ifndef LCI_BACKEND_H
#define LCI_BACKEND_H

#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#define LCI_EXPORT __attribute__((visibility("default")))

enum {
  LCI_MAX_BODY = 64,         // protocol fields that go before a message's data
  LCI_MAX_DATA = 65536,      // data in one message
  LCI_MAX_INJECT = 1024,     // data in a message that lies in no packet, unless LCI_CAN_BUFFER
  LCI_PACKET_HEADROOM = 128, // bytes before a packet's data that the backend may overwrite
  LCI_MAX_ADDRESS = 4096,
  LCI_MAX_KEY = 1024,
  LCI_MAX_ERROR = 512,
};

enum lci_result {
  LCI_OK = 0,      // finished, and needs no more polling here; no event follows
  LCI_PENDING = 1, // accepted; LCI_EVENT_DONE follows unless the context is 0
  LCI_AGAIN = -1,  // nothing happened; poll and try again
  LCI_BROKEN = -2, // this peer cannot be reached; endpoint->error says why
  LCI_FAILED = -3, // this call failed for another reason; endpoint->error says why
};

enum lci_capability {
  LCI_CAN_READ = 1,   // for a rendezvous
  LCI_CAN_WRITE = 2,  // puts and gets need nothing of their target; a stale key may break the link
  LCI_CAN_BUFFER = 4, // send copies any message up to LCI_MAX_DATA, so packets gain nothing
  LCI_CAN_MAP = 8,    // peers are on this host, and can map each other's memory
  LCI_CAN_READ_UNCHECKED = 16, // gets need nothing of their target, but nothing checks their key
};

// What may be done to registered memory, beyond reading it here.
enum lci_access {
  LCI_ACCESS_LOCAL_WRITE = 1, // a read lands in it
  LCI_ACCESS_REMOTE_READ = 2,
  LCI_ACCESS_REMOTE_WRITE = 4, // only with LCI_ACCESS_LOCAL_WRITE
  LCI_ACCESS_ALL = 7,
};

// Opaque to backends, but for the size.
typedef struct {
  uint32_t word;
  uint32_t size; // body plus data
  uint32_t tag_low, tag_high;
  uint32_t target;
} lci_header;

// Names an endpoint. A backend delivers the sender's with every message.
typedef struct {
  uint32_t rank, thread, uid;
} lci_identity;

enum lci_event_type {
  LCI_EVENT_MESSAGE = 1, // header, source and payload
  LCI_EVENT_DONE = 2,    // context of a send, read or write, and its result
  LCI_EVENT_BROKEN = 3,  // context of a link that lost, or may have lost, a message
};

typedef struct {
  lci_header header;
  lci_identity source;
  double payload; // address of body and data; valid until the next poll, arm or close
  uint32_t type;
  uint32_t context;
  int32_t result; // LCI_OK, LCI_BROKEN or LCI_FAILED
  uint32_t unused[3];
} lci_event;

typedef struct lci_link lci_link;     // the way to one peer; defined by each backend
typedef struct lci_region lci_region; // registered memory; defined by each backend

typedef struct {
  lci_header header;
  uint32_t body_size; // a multiple of 8; the data is the rest of header.size
  const void *body;
  const void *data;
  // Set if the data lies in a packet of this region. It is then sent from there, and stays
  // untouched until LCI_OK or LCI_EVENT_DONE. All else is copied before send returns.
  lci_region *packet;
  // Nonzero asks to be told when the message no longer depends on this endpoint being polled.
  uint32_t context;
} lci_message;

typedef struct {
  void *local;
  lci_region *region; // covers the local bytes; may be NULL up to LCI_MAX_INJECT of them
  const void *key;    // from the peer's register_memory; read only during the call
  size_t key_size;
  uint64_t offset; // from the start of the peer's region
  uint64_t size;   // above 0; the backend splits what its provider cannot move at once
  uint32_t context;
} lci_transfer;

typedef struct {
  lci_identity identity;
  const char *transport;   // what follows the colon in "ofi:tcp", or ""
  const char *device_name; // network interface, or "" for the library's own choice
  const char *job;         // letters and digits that no other job has
  int max_sends;           // transfers under way at once, over all links
  int max_recvs;           // receive buffers kept posted, where the provider needs them
  int coalesce;            // pack copied messages without a context until the next poll or arm
  char *error;             // LCI_MAX_ERROR bytes, for why open failed
} lci_config;

// The first member of each backend's own endpoint.
typedef struct lci_endpoint {
  const struct lci_backend *backend;
  uint32_t capabilities;
  int fd;           // readable after arm once there is something to poll; -1 if there is none
  uint32_t pending; // accepted sends and transfers that still need polls, on live links
  int error_number; // the errno behind `error`, or 0 if there is none
  char error[LCI_MAX_ERROR];
} lci_endpoint;

typedef struct lci_backend {
  lci_endpoint *(*open)(const lci_config *config);
  // Also frees the links and regions that are left. Touches no caller's memory afterwards.
  void (*close)(lci_endpoint *endpoint);
  // Writes at most LCI_MAX_ADDRESS bytes, and returns how many.
  int (*address)(lci_endpoint *endpoint, void *out);

  // NULL on failure. The context comes back in LCI_EVENT_BROKEN.
  lci_link *(*connect)(lci_endpoint *endpoint, const void *address, size_t size, uint32_t context);
  // For a peer that is gone: frees what its sends held, so that other links go on. Events of its
  // sends and transfers may still come, or never.
  void (*disconnect)(lci_endpoint *endpoint, lci_link *link);
  // The transport that really carries this link, such as "ucx:tcp".
  const char *(*route)(lci_endpoint *endpoint, lci_link *link);
  // May be NULL. Those of the endpoint's capabilities that are not to be used on this link.
  uint32_t (*lacks)(lci_endpoint *endpoint, lci_link *link);

  // Messages arrive once and whole, from peers that this side never connected to as well. They
  // may arrive out of order.
  int (*send)(lci_endpoint *endpoint, lci_link *link, const lci_message *message);

  // The size is above 0, and regions may overlap. NULL on failure.
  lci_region *(*register_memory)(lci_endpoint *endpoint, void *base, size_t size, uint32_t access);
  void (*deregister_memory)(lci_endpoint *endpoint, lci_region *region);
  // Writes at most LCI_MAX_KEY bytes with which a peer reaches the region, and returns how many.
  int (*key)(lci_endpoint *endpoint, lci_region *region, void *out);
  int (*read)(lci_endpoint *endpoint, lci_link *link, const lci_transfer *transfer);
  // Finishes only when the data is in the peer's memory.
  int (*write)(lci_endpoint *endpoint, lci_link *link, const lci_transfer *transfer);

  // Returns how many events it wrote, or LCI_FAILED.
  int (*poll)(lci_endpoint *endpoint, lci_event *events, int capacity);
  // Before a sleep. LCI_OK: fd will tell of new events. LCI_AGAIN: poll instead of sleeping.
  int (*arm)(lci_endpoint *endpoint);

  // With LCI_CAN_MAP: a part of the peer's arena, valid until the next map. NULL if out of reach,
  // or if the region of this id is not registered.
  void *(*map)(lci_endpoint *endpoint, lci_link *link, uint32_t region, uint64_t offset,
               uint64_t size);
} lci_backend;

// A backend's library exports one symbol: LCI_EXPORT const lci_backend lci_backend_table.

__attribute__((format(printf, 2, 3))) static inline void lci_explain(char *error,
                                                                     const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(error, LCI_MAX_ERROR, format, arguments);
  va_end(arguments);
}

// Says why a call on an endpoint failed. By the errno, or 0, the core tells a lack of descriptors,
// memory or permission from a peer that has gone.
__attribute__((format(printf, 3, 4))) static inline void
lci_fail(lci_endpoint *endpoint, int number, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  endpoint->error_number = number;
  vsnprintf(endpoint->error, LCI_MAX_ERROR, format, arguments);
  va_end(arguments);
}

#endif
