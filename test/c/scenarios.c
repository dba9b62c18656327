// What every backend must do.
#include "../../c/staging.h"
#include "driver.h"
#include <dirent.h>
#include <netinet/in.h>
#include <poll.h>
#include <signal.h>

// From the sanitizer's runtime, which has replaced malloc.
size_t __sanitizer_get_current_allocated_bytes(void);

static const shape SMALL = {8, 0, 0, 1}, UNTRACKED = {8, 0, 0, 0};
static const shape LARGE = {LCI_MAX_DATA, LCI_MAX_BODY, 1, 1};

static int can(const side *self, uint32_t capability) {
  return (self->endpoint->capabilities & capability) != 0;
}

static void drain(side *self) {
  POLL_UNTIL(self, self->finished == self->sent && !self->endpoint->pending);
}

// First contact needs the peer to poll. UCX's shared memory puts it off until a longer message.
static void greet(side *self, int peer) {
  side_send(self, peer, (shape){200, 0, 0, 1});
  drain(self);
}

static void send_every_shape(side *self, int peer) {
  static const uint32_t edges[] = {1,    8,    40,   80,    1023,  2016, 4000,
                                   4064, 8160, 8192, 16352, 32768, 65535};
  for (size_t i = 0; i < COUNT(edges); i++) {
    for (uint32_t size = edges[i] - 1; size <= edges[i] + 1; size++) {
      for (uint32_t body = 0; body <= LCI_MAX_BODY; body += 32) {
        side_send(self, peer, (shape){size, body, 1, 1});
        for (int tracked = 0; tracked < 2; tracked++)
          if (size <= LCI_MAX_INJECT || can(self, LCI_CAN_BUFFER))
            side_send(self, peer, (shape){size, body, 0, tracked});
      }
    }
  }
}

static void sizes(side *self) {
  int peer = (self->index + 1) % self->count;
  send_every_shape(self, peer);
  for (int i = 0; i < 3000; i++)
    side_send(self, peer, (shape){i % 100, 0, 0, 0});
  drain(self);
  POLL_UNTIL(self, self->received[peer] == self->sent);
  CHECK(!self->failed);
  side_meet(self, 1);
}

// Held messages leave with the next that has a context, at a poll, and at arm.
static void coalescing(side *self) {
  if (self->index == 0)
    greet(self, 1);
  side_meet(self, 1);
  for (uint32_t round = 1; round <= 3; round++) {
    if (self->index == 0) {
      for (int i = 0; i < 9; i++)
        CHECK(side_try_send(self, 1, UNTRACKED) == LCI_PENDING);
      CHECK(self->endpoint->pending == 1);
      CHECK(side_try_send(self, 1, round == 1 ? SMALL : UNTRACKED) >= 0);
      if (round == 2)
        side_poll(self);
      if (round == 3)
        backend->arm(self->endpoint);
    } else {
      POLL_UNTIL(self, self->received[0] == 1 + 10 * round);
    }
    side_meet(self, 0);
    drain(self);
  }
}

// Sends to a peer that does not poll, until the backend has refused for a while.
static void fill(side *self, int peer, shape what) {
  for (double quiet_since = seconds(); seconds() - quiet_since < 0.05; side_poll(self)) {
    int result;
    while ((result = side_try_send(self, peer, what)) >= 0)
      quiet_since = seconds();
    CHECK(result == LCI_AGAIN);
  }
}

// What was reported finished arrives while the sender computes, and the rest after it has closed.
// The receiver never connects.
static void back_pressure(side *self, shape what) {
  if (self->index == 0)
    greet(self, 1);
  side_meet(self, 1);
  if (self->index == 0) {
    fill(self, 1, what);
    shared->promised = self->finished;
    shared->last_promised = self->sent;
    CHECK(self->finished > 1);
  }
  side_meet(self, 0);
  if (self->index == 1)
    POLL_UNTIL(self, self->received[0] >= (uint32_t)shared->promised);
  side_meet(self, 0);
  if (self->index == 0) {
    drain(self);
    CHECK(!self->failed);
    side_close(self);
  } else {
    POLL_UNTIL(self, self->received[0] == shared->last_promised);
  }
  side_meet(self, 0);
}

static void copied_flood(side *self) { back_pressure(self, (shape){LCI_MAX_INJECT, 8, 0, 1}); }
static void packet_flood(side *self) { back_pressure(self, LARGE); }

static void closed_sender(side *self) {
  if (self->index == 0)
    greet(self, 1);
  side_meet(self, 1);
  side_meet(self, 0);
  if (self->index == 0) {
    for (int i = 0; i < 20; i++)
      side_send(self, 1, i == 10 ? LARGE : SMALL);
    drain(self);
    side_close(self);
  }
  side_meet(self, 0);
  if (self->index == 1)
    POLL_UNTIL(self, self->received[0] == 21);
}

// One side closes in the middle of first contact, and the other then polls and sends to it.
static void early_close(side *self) {
  side_connect(self, 1 - self->index);
  side_meet(self, 0);
  if (self->index == 0) {
    side_try_send(self, 1, SMALL);
    side_close(self);
  }
  side_meet(self, 0);
  if (self->index == 0)
    return;
  for (int i = 0; i < 200; i++) {
    side_poll(self);
    CHECK(side_try_send(self, 0, UNTRACKED) != LCI_FAILED);
  }
  backend->disconnect(self->endpoint, self->links[0]);
  CHECK(self->endpoint->pending == 0);
  side_send(self, 1, UNTRACKED);
  POLL_UNTIL(self, self->received[1] == 1);
}

static lci_region *publish(side *self, void *base, size_t size) {
  lci_region *region = backend->register_memory(self->endpoint, base, size, LCI_ACCESS_ALL);
  CHECK(region);
  shared->sides[self->index].key_size =
      backend->key(self->endpoint, region, shared->sides[self->index].key);
  CHECK(shared->sides[self->index].key_size > 0);
  return region;
}

static int start_transfer(side *self, int peer, int writes, void *local, lci_region *region,
                          uint64_t offset, uint64_t size) {
  lci_transfer transfer = {
      local, region, shared->sides[peer].key, shared->sides[peer].key_size, offset, size, TRANSFER};
  return (writes ? backend->write : backend->read)(self->endpoint, side_connect(self, peer),
                                                   &transfer);
}

static void transfer(side *self, int peer, int writes, void *local, lci_region *region,
                     uint64_t offset, uint64_t size) {
  int result, before = self->transfers;
  POLL_UNTIL(self, (result = start_transfer(self, peer, writes, local, region, offset, size)) !=
                       LCI_AGAIN);
  if (result == LCI_PENDING) {
    POLL_UNTIL(self, self->transfers > before);
    result = self->transfer_result;
  }
  if (result != LCI_OK)
    fail(__FILE__, __LINE__, self->endpoint->error);
}

// Side 0 reads from an odd offset, and writes the same bytes back a little further on.
static void move_bytes(side *self, size_t size, size_t step) {
  uint8_t *bytes = calloc(size + 16, 1);
  lci_region *region = publish(self, bytes + 1, size + 15);
  for (size_t i = 0; self->index == 1 && i < size; i += step)
    bytes[4 + i] = pattern(size, i) | 1;
  side_meet(self, 1);
  if (self->index == 0) {
    transfer(self, 1, 0, bytes + 7, region, 3, size);
    if (can(self, LCI_CAN_WRITE))
      transfer(self, 1, 1, bytes + 7, region, 6, size);
  }
  side_meet(self, 1);
  if (self->index == 0 || can(self, LCI_CAN_WRITE)) {
    for (size_t i = 0; i < size; i += step)
      CHECK(bytes[7 + i] == (pattern(size, i) | 1));
    CHECK(bytes[3] == 0 && bytes[7 + size] == 0);
  }
  backend->deregister_memory(self->endpoint, region);
  free(bytes);
}

static void transfers(side *self) {
  static const size_t lengths[] = {1, 7, 4096, 4097, 100000, 100001, (5 << 20) + 3};
  for (size_t i = 0; i < COUNT(lengths); i++)
    move_bytes(self, lengths[i], 1);
  side_meet(self, 1);
}

static void huge_transfer(side *self) {
  move_bytes(self, (1ULL << 31) + 1, 1 << 16);
  side_meet(self, 1);
}

static void wake_up(side *self) {
  for (uint32_t round = 1; round <= 20; round++) {
    if (self->index == 0) {
      usleep(round % 4 * 1000);
      greet(self, 1);
    }
    while (self->index == 1 && self->received[0] < round) {
      struct pollfd readable = {self->endpoint->fd, POLLIN, 0};
      if (backend->arm(self->endpoint) == LCI_OK && readable.fd >= 0)
        CHECK(poll(&readable, 1, 20000) == 1);
      side_poll(self);
    }
    side_meet(self, 1);
  }
  // An idle endpoint lets its thread sleep.
  struct pollfd readable = {self->endpoint->fd, POLLIN, 0};
  POLL_UNTIL(self, backend->arm(self->endpoint) == LCI_OK && poll(&readable, 1, 20) == 0);
  side_meet(self, 1);
}

static void talk_to_survivor(side *self, char *bytes, lci_region *region) {
  uint32_t before = self->finished;
  for (int i = 0; i < 300; i++)
    side_send(self, 1, SMALL);
  POLL_UNTIL(self, self->finished >= before + 300 && self->is_finished[self->sent]);
  side_send(self, 1, LARGE);
  POLL_UNTIL(self, self->is_finished[self->sent]);
  transfer(self, 1, can(self, LCI_CAN_WRITE), bytes, region, 0, 20000);
  transfer(self, 1, 0, bytes, region, 0, 20000);
}

typedef enum { BEFORE_CONTACT, WHEN_STUCK, WHEN_BUSY } moment;

// Side 2 is killed, and sides 0 and 1 go on.
static void kill_peer(side *self, moment when) {
  static char bytes[1 << 20];
  lci_region *region = publish(self, bytes, sizeof bytes);
  if (when != BEFORE_CONTACT && self->index != 1)
    greet(self, 2 - self->index);
  side_meet(self, 1);
  if (self->index == 0 && when != BEFORE_CONTACT)
    transfer(self, 2, can(self, LCI_CAN_WRITE), bytes, region, 0, 8);
  side_connect(self, self->index == 0 ? 2 : 0);
  side_meet(self, 1);
  if (self->index == 2) {
    side_meet(self, 0);
    shared->sides[2].meetings = 1000;
    for (; when == WHEN_BUSY; side_poll(self))
      side_try_send(self, 0, self->sent % 4 ? SMALL : LARGE);
    pause();
  }
  side_meet(self, 0);
  if (self->index == 0) {
    if (when == WHEN_STUCK) {
      start_transfer(self, 2, can(self, LCI_CAN_WRITE), bytes, region, 0, sizeof bytes);
      fill(self, 2, (shape){LCI_MAX_INJECT, 0, 0, 0});
      int result;
      for (int i = 0; i < 300; i++)
        POLL_UNTIL(self, (result = side_try_send(self, 1, SMALL)) != LCI_AGAIN);
      POLL_UNTIL(self, self->is_finished[self->sent]);
    }
    for (double end = seconds() + 0.02; when == WHEN_BUSY && seconds() < end; side_poll(self))
      side_try_send(self, 2, (shape){LCI_MAX_INJECT, 0, 0, 0});
    POLL_UNTIL(self, shared->sides[2].meetings == 1000);
    kill(shared->sides[2].pid, SIGKILL);
    POLL_UNTIL(self, kill(shared->sides[2].pid, 0) < 0);
    for (double end = seconds() + 0.05; seconds() < end; side_poll(self))
      CHECK(side_try_send(self, 2, UNTRACKED) != LCI_FAILED);
    backend->disconnect(self->endpoint, self->links[2]);
    CHECK(self->endpoint->pending == 0);
    for (double end = seconds() + 0.02; seconds() < end;)
      side_poll(self);
    uint32_t first = self->sent;
    talk_to_survivor(self, bytes, region);
    shared->promised = self->sent - first + (when == WHEN_STUCK ? 300 : 0);
  }
  side_meet(self, 1);
  if (self->index == 1) {
    POLL_UNTIL(self, self->received[0] == (uint32_t)shared->promised);
    greet(self, 0);
  } else {
    POLL_UNTIL(self, self->received[1] == 1);
  }
  side_meet(self, 1);
}

static void killed_before_contact(side *self) { kill_peer(self, BEFORE_CONTACT); }
static void killed_when_stuck(side *self) { kill_peer(self, WHEN_STUCK); }
static void killed_when_busy(side *self) { kill_peer(self, WHEN_BUSY); }

// Damages batches while they wait in their slots.
static void malformed_frames(side *self) {
  static const struct {
    uint32_t claimed, sent;
  } damages[] = {{9, 40}, {~0u, 40}, {-32, 40}, {8, 39}, {8, 31}, {0, 40}, {8, 48}, {8000, 5000}};
  for (size_t i = 0; self->index == 0 && i < COUNT(damages); i++) {
    CHECK(side_try_send(self, 1, UNTRACKED) == LCI_PENDING);
    staging_op *batch = ((staging_link *)self->links[1])->batch;
    ((wire_frame *)batch->bytes)->header.size = damages[i].claimed;
    batch->size = damages[i].sent;
    drain(self);
    greet(self, 1);
  }
  if (self->index == 1)
    POLL_UNTIL(self,
               self->is_received[0][2 * COUNT(damages)] && self->received[0] == COUNT(damages));
  side_meet(self, 1);
}

static void refusals(side *self) {
  char error[LCI_MAX_ERROR], bytes[64];
  CHECK(!open_endpoint(0, 0, "pigeon", "lo", error) && strstr(error, "pigeon"));
  CHECK(!open_endpoint(0, 0, transport, "missing0", error) && strstr(error, "missing0"));
  lci_region *region = publish(self, bytes, sizeof bytes);
  char *address = shared->sides[0].address, *key = shared->sides[0].key;
  for (int i = 0; i < shared->sides[0].address_size; i++) {
    CHECK(!backend->connect(self->endpoint, address, i, 0));
    address[i] ^= 1;
    CHECK(!backend->connect(self->endpoint, address, shared->sides[0].address_size, 0));
    address[i] ^= 1;
  }
  for (int i = 0; i < shared->sides[0].key_size; i++) {
    key[i] ^= 1;
    CHECK(start_transfer(self, 0, i % 2, bytes, region, 0, 1) == LCI_FAILED);
    key[i] ^= 1;
  }
  CHECK(start_transfer(self, 0, 1, bytes, region, 1, sizeof bytes) == LCI_FAILED);
  CHECK(start_transfer(self, 0, 0, bytes, region, -1, 2) == LCI_FAILED);
  transfer(self, 0, 1, bytes, region, 32, 32);
}

static int count_descriptors(void) {
  int count = 0;
  DIR *folder = opendir("/proc/self/fd");
  while (readdir(folder))
    count++;
  closedir(folder);
  return count;
}

static int count_shared_mappings(void) {
  int count = 0;
  FILE *file = fopen("/proc/self/maps", "r");
  for (char line[512]; fgets(line, sizeof line, file);)
    count += strstr(line, " rw-s ") != NULL;
  fclose(file);
  return count;
}

static int cycle_count(void) {
  const char *wanted = getenv("LCI_TEST_CYCLES");
  return wanted ? atoi(wanted) : 20;
}

static void reopen(side *self) {
  *self = (side){
      .index = self->index, .count = self->count, .sent = self->sent, .finished = self->sent};
  side_open(self);
}

static void cycles(side *self) {
  int descriptors = 0, mappings = 0;
  size_t heap = 0;
  for (int i = -3; i < cycle_count(); i++) {
    side_send(self, 0, LARGE);
    POLL_UNTIL(self, self->received[0] == 1);
    drain(self);
    side_close(self);
    if (i == -1) {
      descriptors = count_descriptors();
      mappings = count_shared_mappings();
      heap = __sanitizer_get_current_allocated_bytes();
    } else if (i == cycle_count() - 1) {
      CHECK(count_descriptors() == descriptors && count_shared_mappings() == mappings);
      // libfabric's shm provider keeps each endpoint's name until the process ends.
      CHECK(__sanitizer_get_current_allocated_bytes() <= heap + cycle_count() * 512);
    }
    reopen(self);
  }
}

// Side 0 stays, and talks to one short-lived endpoint after another.
static void passing_peers(side *self) {
  for (int i = 0; i < cycle_count(); i++) {
    uint32_t before = self->received[1 - self->index];
    side_meet(self, 0);
    greet(self, 1 - self->index);
    POLL_UNTIL(self, self->received[1 - self->index] == before + 1);
    side_meet(self, 1);
    if (self->index == 1) {
      side_close(self);
      reopen(self);
    } else {
      backend->disconnect(self->endpoint, self->links[1]);
      self->links[1] = NULL;
    }
  }
}

static void loopback_only(side *self) {
  side_send(self, 0, SMALL);
  POLL_UNTIL(self, self->received[0] == 1);
  int found = 0;
  for (int fd = 3; fd < 256; fd++) {
    struct sockaddr_in6 six = {0};
    struct sockaddr_in four;
    socklen_t size = sizeof six;
    getsockname(fd, (struct sockaddr *)&six, &size);
    memcpy(&four, &six, sizeof four);
    CHECK(six.sin6_family != AF_INET6 || IN6_IS_ADDR_LOOPBACK(&six.sin6_addr));
    CHECK(four.sin_family != AF_INET || ntohl(four.sin_addr.s_addr) == INADDR_LOOPBACK);
    found += four.sin_family == AF_INET || six.sin6_family == AF_INET6;
  }
  CHECK(found || !strstr(route, "tcp"));
}

const scenario scenarios[] = {
    {"sizes", sizes, .sides = 2},
    {"sizes_coalesced", sizes, .sides = 2, .coalesce = 1},
    {"self", sizes, .sides = 1},
    {"coalescing", coalescing, .sides = 2, .coalesce = 1},
    {"copied_flood", copied_flood, .sides = 2},
    {"packet_flood", packet_flood, .sides = 2},
    {"closed_sender", closed_sender, .sides = 2},
    {"early_close", early_close, .sides = 2},
    {"transfers", transfers, .sides = 2},
    {"huge_transfer", huge_transfer, .sides = 2},
    {"wake_up", wake_up, .sides = 2},
    {"killed_before_contact", killed_before_contact, .sides = 3, .victim = 2},
    {"killed_when_stuck", killed_when_stuck, .sides = 3, .victim = 2},
    {"killed_when_busy", killed_when_busy, .sides = 3, .victim = 2},
    {"malformed_frames", malformed_frames, .sides = 2, .coalesce = 1},
    {"refusals", refusals, .sides = 1},
    {"cycles", cycles, .sides = 1},
    {"passing_peers", passing_peers, .sides = 2},
    {"loopback_only", loopback_only, .sides = 1},
    {0},
};
