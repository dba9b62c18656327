// A test driver for any backend table. A scenario is one function that each of its sides runs,
// as processes or as threads.
#ifndef LCI_DRIVER_H
#define LCI_DRIVER_H

#include "../../c/backend.h"
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))
#define COUNT(array) (sizeof(array) / sizeof *(array))

enum { MAX_SIDES = 3, MAX_MESSAGES = 1 << 20, MAX_SENDS = 64, PACKETS = 16, TRANSFER = 1 << 30 };

// What the sides of a scenario share.
typedef struct {
  struct {
    char address[LCI_MAX_ADDRESS], key[LCI_MAX_KEY];
    int address_size, key_size, meetings;
    pid_t pid;
  } sides[MAX_SIDES];
  int promised; // messages that must arrive
  uint32_t last_promised;
} board;

typedef struct {
  int index, count, coalesce;
  lci_endpoint *endpoint;
  lci_link *links[MAX_SIDES];
  char *packets;
  lci_region *packet_region;
  uint32_t packet_users[PACKETS];
  // Messages are numbered from 1, and a message's number is also its context.
  uint32_t sent, finished, failed, broken, received[MAX_SIDES];
  char *is_finished, *is_received[MAX_SIDES];
  int transfers, transfer_result;
} side;

typedef struct {
  uint32_t size, body_size;
  int in_packet, with_context;
} shape;

typedef struct {
  const char *name;
  void (*run)(side *self);
  int sides, coalesce;
  int victim; // a side that gets SIGKILL, or 0
} scenario;

extern const lci_backend *backend;
extern const char *transport, *route, *job;
extern board *shared;
extern const scenario scenarios[];

_Noreturn void fail(const char *file, int line, const char *condition);
double seconds(void);
uint8_t pattern(uint32_t seed, size_t index);

lci_endpoint *open_endpoint(int rank, int coalesce, const char *name, const char *device,
                            char *error);
void side_open(side *self);
void side_close(side *self);
lci_link *side_connect(side *self, int peer);
// Polls once, checks each event and counts it. Returns how many there were.
int side_poll(side *self);
int side_try_send(side *self, int peer, shape what);
void side_send(side *self, int peer, shape what);
// Waits until all sides are here. One that is `polling` moves messages meanwhile.
void side_meet(side *self, int polling);

#define POLL_UNTIL(self, condition)                                                                \
  for (double deadline = seconds() + 60; !(condition); side_poll(self))                            \
  (seconds() < deadline ? (void)0 : fail(__FILE__, __LINE__, "timed out: " #condition))

#endif
