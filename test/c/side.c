// One side of a scenario: numbered messages whose every byte the receiver can check.
#include "driver.h"
#include <sched.h>
#include <time.h>

enum { PACKET_STRIDE = LCI_PACKET_HEADROOM + LCI_MAX_DATA, THREAD = 7, UID = 11 };

void fail(const char *file, int line, const char *condition) {
  fprintf(stderr, "%s:%d: %s\n", file, line, condition);
  _exit(1);
}

double seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + now.tv_nsec / 1e9;
}

uint8_t pattern(uint32_t seed, size_t index) { return seed * 31 + index % 251 + (index >> 12); }

lci_endpoint *open_endpoint(int rank, int coalesce, const char *name, const char *device,
                            char *error) {
  lci_config config = {{rank, THREAD, UID}, name, device, job, MAX_SENDS, 32, coalesce, error};
  return backend->open(&config);
}

void side_open(side *self) {
  char error[LCI_MAX_ERROR];
  if (!(self->endpoint = open_endpoint(self->index, self->coalesce, transport, "lo", error)))
    fail(__FILE__, __LINE__, error);
  self->packets = malloc(PACKETS * PACKET_STRIDE);
  self->packet_region =
      backend->register_memory(self->endpoint, self->packets, PACKETS * PACKET_STRIDE, 0);
  CHECK(self->packet_region);
  self->is_finished = calloc(MAX_MESSAGES, 1);
  for (int peer = 0; peer < MAX_SIDES; peer++)
    self->is_received[peer] = calloc(MAX_MESSAGES, 1);
  shared->sides[self->index].pid = getpid();
  shared->sides[self->index].address_size =
      backend->address(self->endpoint, shared->sides[self->index].address);
}

void side_close(side *self) {
  if (!self->endpoint)
    return;
  backend->close(self->endpoint);
  self->endpoint = NULL;
  free(self->packets);
  free(self->is_finished);
  for (int peer = 0; peer < MAX_SIDES; peer++)
    free(self->is_received[peer]);
}

lci_link *side_connect(side *self, int peer) {
  if (!self->links[peer]) {
    self->links[peer] = backend->connect(self->endpoint, shared->sides[peer].address,
                                         shared->sides[peer].address_size, peer + 100);
    if (!self->links[peer])
      fail(__FILE__, __LINE__, self->endpoint->error);
    CHECK(strcmp(backend->route(self->endpoint, self->links[peer]), route) == 0);
  }
  return self->links[peer];
}

static void check_message(side *self, const lci_event *event) {
  uint32_t number = event->header.word, from = event->source.rank;
  const uint8_t *payload = (uint8_t *)(intptr_t)event->payload;
  CHECK(from < MAX_SIDES && event->source.thread == THREAD && event->source.uid == UID);
  CHECK(number < MAX_MESSAGES && !self->is_received[from][number]);
  CHECK(event->header.tag_low == ~number && event->header.tag_high == number / 2 % 2);
  CHECK(event->header.target == (uint32_t)self->index && (uintptr_t)payload % 8 == 0);
  for (size_t i = 0; i < event->header.size; i++)
    CHECK(payload[i] == pattern(number, i));
  self->is_received[from][number] = 1;
  self->received[from]++;
}

static void note_finished(side *self, uint32_t number, int result) {
  CHECK(number > 0 && number <= self->sent && !self->is_finished[number]);
  self->is_finished[number] = 1;
  self->finished++;
  self->failed += result != LCI_OK;
}

int side_poll(side *self) {
  lci_event events[5];
  int count = backend->poll(self->endpoint, events, COUNT(events));
  if (count < 0)
    fail(__FILE__, __LINE__, self->endpoint->error);
  for (lci_event *event = events; event < events + count; event++) {
    if (event->type == LCI_EVENT_MESSAGE) {
      check_message(self, event);
    } else if (event->type == LCI_EVENT_BROKEN) {
      CHECK(event->context >= 100 && event->context < 100 + MAX_SIDES);
      self->broken |= 1 << (event->context - 100);
    } else if (event->context == TRANSFER) {
      self->transfers++;
      self->transfer_result = event->result;
    } else {
      note_finished(self, event->context, event->result);
    }
  }
  if (count == 0)
    sched_yield();
  return count;
}

static char *take_packet(side *self, uint32_t number, int *index) {
  for (*index = 0; *index < PACKETS; ++*index) {
    uint32_t user = self->packet_users[*index];
    if (!user || user == number || self->is_finished[user])
      return self->packets + *index * PACKET_STRIDE + LCI_PACKET_HEADROOM;
  }
  return NULL;
}

int side_try_send(side *self, int peer, shape what) {
  uint32_t number = self->sent + 1, size = what.body_size + what.size;
  CHECK(number < MAX_MESSAGES);
  char body[LCI_MAX_BODY], copied[what.in_packet ? 1 : what.size + 1];
  int packet = 0;
  char *data = what.in_packet ? take_packet(self, number, &packet) : copied + 1;
  if (!data)
    return LCI_AGAIN;
  for (size_t i = 0; i < size; i++)
    *(i < what.body_size ? body + i : data + (i - what.body_size)) = pattern(number, i);
  lci_message message = {{number, size, ~number, number / 2 % 2, peer},
                         what.body_size,
                         body,
                         data,
                         what.in_packet ? self->packet_region : NULL,
                         what.in_packet || what.with_context ? number : 0};
  int result = backend->send(self->endpoint, side_connect(self, peer), &message);
  if (result < 0)
    return result;
  self->sent++;
  if (what.in_packet)
    self->packet_users[packet] = number;
  if (result == LCI_OK || !message.context)
    note_finished(self, number, LCI_OK);
  return result;
}

void side_send(side *self, int peer, shape what) {
  int result;
  POLL_UNTIL(self, (result = side_try_send(self, peer, what)) != LCI_AGAIN);
  if (result < 0)
    fail(__FILE__, __LINE__, self->endpoint->error);
}

void side_meet(side *self, int polling) {
  int meeting = __atomic_add_fetch(&shared->sides[self->index].meetings, 1, __ATOMIC_SEQ_CST);
  double deadline = seconds() + 120;
  for (int peer = 0; peer < self->count; peer++) {
    while (__atomic_load_n(&shared->sides[peer].meetings, __ATOMIC_SEQ_CST) < meeting) {
      CHECK(seconds() < deadline);
      if (polling)
        side_poll(self);
      else
        usleep(500);
    }
  }
}
