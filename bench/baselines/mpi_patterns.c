// mpi_patterns PASSES NAME:SIZE:ROUNDS...: the twin of ../programs/patterns.ts, in MPI.
#include "measure.h"
#include <mpi.h>

enum { ANSWER = 1 << 30, SENT, SYNC, BATCHES = 200, WARM_UP_PASSES = 4 };
#define WORLD MPI_COMM_WORLD

typedef struct trial {
  const char *word;
  void (*round)(const struct trial *self, int round);
  int size, legs, batch, batches, taken;
  char *buffers[WINDOW + 2];
  double *times;
  MPI_Datatype column;
} trial;

static int peer;

static void send_to(int to, const char *buffer, int size, int tag) {
  MPI_Send(buffer, size, MPI_BYTE, to, tag, WORLD);
}

static void receive_from(int from, char *buffer, int size, int tag) {
  MPI_Recv(buffer, size, MPI_BYTE, from, tag, WORLD, MPI_STATUS_IGNORE);
}

static void plain(const trial *self, int tag) {
  char *outbox = self->buffers[0], *inbox = self->buffers[1];
  outbox[self->size - 1] = tag;
  if (rank == 0)
    send_to(peer, outbox, self->size, tag);
  receive_from(peer, inbox, self->size, tag);
  if (rank == 1)
    send_to(peer, outbox, self->size, tag);
  REQUIRE(inbox[self->size - 1] == (char)tag);
}

static void wildcard(const trial *self, int tag) {
  MPI_Status status;
  if (rank == 0)
    send_to(peer, self->buffers[0], self->size, tag);
  MPI_Recv(self->buffers[1], self->size, MPI_BYTE, MPI_ANY_SOURCE, MPI_ANY_TAG, WORLD, &status);
  if (rank == 1)
    send_to(peer, self->buffers[0], self->size, tag);
  REQUIRE(status.MPI_TAG == tag);
}

static void both_ways(const trial *self, int tag) {
  MPI_Request request;
  self->buffers[0][self->size - 1] = tag;
  MPI_Irecv(self->buffers[1], self->size, MPI_BYTE, peer, tag, WORLD, &request);
  send_to(peer, self->buffers[0], self->size, tag);
  MPI_Wait(&request, MPI_STATUS_IGNORE);
  REQUIRE(self->buffers[1][self->size - 1] == (char)tag);
}

static void column(const trial *self, int tag) {
  double *first = (double *)self->buffers[0] + tag * 9 % (self->size / 8);
  if (rank == 0) {
    *first = tag;
    MPI_Send(first, 1, self->column, peer, tag, WORLD);
  }
  MPI_Recv(first, 1, self->column, peer, tag, WORLD, MPI_STATUS_IGNORE);
  if (rank == 1)
    MPI_Send(first, 1, self->column, peer, tag, WORLD);
  REQUIRE(*first == tag);
}

enum { SCRAMBLED = 1, WILD = 2, UNEXPECTED = 4, THIRD_PEER = 8 };

static inline void any_window(const trial *self, int round, int kind) {
  MPI_Request requests[WINDOW];
  int first = (round & 1023) * WINDOW;
  char *last = self->buffers[WINDOW - 1];
  if (rank == 0) {
    *last = round & 127;
    for (int i = 0; i < WINDOW; i++) {
      MPI_Isend(self->buffers[i], self->size, MPI_BYTE, peer, first + i, WORLD, &requests[i]);
      if (kind == THIRD_PEER && i % 4 == 0)
        send_to(rank, self->buffers[WINDOW], self->size, SENT);
    }
    for (int i = 0; kind == THIRD_PEER && i < WINDOW; i += 4)
      receive_from(rank, self->buffers[WINDOW + 1], self->size, SENT);
    MPI_Waitall(WINDOW, requests, MPI_STATUSES_IGNORE);
    if (kind == UNEXPECTED)
      send_to(peer, NULL, 0, SENT);
    receive_from(peer, NULL, 0, ANSWER);
    return;
  }
  if (kind == UNEXPECTED)
    receive_from(peer, NULL, 0, SENT);
  for (int step = 0; step < WINDOW; step++) {
    int i = kind == SCRAMBLED ? step * 27 % WINDOW : step;
    MPI_Irecv(self->buffers[i], self->size, MPI_BYTE, kind == WILD ? MPI_ANY_SOURCE : peer,
              kind == WILD ? MPI_ANY_TAG : first + i, WORLD, &requests[step]);
  }
  MPI_Waitall(WINDOW, requests, MPI_STATUSES_IGNORE);
  REQUIRE(*last == (round & 127));
  send_to(peer, NULL, 0, ANSWER);
}

static void window(const trial *self, int round) { any_window(self, round, 0); }
static void scrambled(const trial *self, int round) { any_window(self, round, SCRAMBLED); }
static void active(const trial *self, int round) { any_window(self, round, WILD); }
static void unexpected(const trial *self, int round) { any_window(self, round, UNEXPECTED); }
static void third_peer(const trial *self, int round) { any_window(self, round, THIRD_PEER); }

static void barrier(const trial *self, int round) {
  (void)self, (void)round;
  MPI_Barrier(WORLD);
}

static void allreduce(const trial *self, int round) {
  double *input = (double *)self->buffers[round & 1],
         *output = (double *)self->buffers[2 + (round & 1)];
  *input = round;
  MPI_Allreduce(input, output, self->size / sizeof(double), MPI_DOUBLE, MPI_SUM, WORLD);
  REQUIRE(*output == 2 * round);
}

// The first whose name begins the word. MPI has one way to do the windows that differ only in how
// they are posted or completed.
static const struct {
  const char *name;
  void (*round)(const trial *, int);
  int legs, buffers;
} patterns[] = {
    {"plain", plain, 2, 2},
    {"fresh", plain, 2, 2},
    {"wildcard", wildcard, 2, 2},
    {"column", column, 2, 0},
    {"exchange", both_ways, 1, 2},
    {"window_scrambled", scrambled, WINDOW, WINDOW},
    {"window_active", active, WINDOW, WINDOW},
    {"window_unexpected", unexpected, WINDOW, WINDOW},
    {"window_third_peer", third_peer, WINDOW, WINDOW + 2},
    {"window", window, WINDOW, WINDOW},
    {"barrier", barrier, 1, 0},
    {"allreduce", allreduce, 1, 4},
};

static void prepare(trial *self, const char *word, int passes) {
  size_t at = 0;
  while (strncmp(word, patterns[at].name, strlen(patterns[at].name)) != 0)
    REQUIRE(++at < sizeof patterns / sizeof *patterns);
  int rounds;
  *self = (trial){.word = word, .round = patterns[at].round, .legs = patterns[at].legs};
  REQUIRE(sscanf(word, "%*[^:]:%d:%d", &self->size, &rounds) == 2 && rounds > 0);
  self->batch = (rounds + BATCHES - 1) / BATCHES;
  self->batches = (rounds + self->batch - 1) / self->batch;
  REQUIRE(self->times = malloc((passes + WARM_UP_PASSES) * self->batches * sizeof(double)));
  if (self->round == column) {
    int rows = self->size / 8;
    REQUIRE(self->buffers[0] = calloc(rows, self->size));
    MPI_Type_vector(rows, 1, rows, MPI_DOUBLE, &self->column);
    MPI_Type_commit(&self->column);
  }
  for (int i = 0; i < patterns[at].buffers; i++) {
    REQUIRE(self->buffers[i] = malloc(self->size));
    memset(self->buffers[i], self->round == allreduce ? 0x3f : 1, self->size);
  }
}

static void run(trial *self) {
  double before = now_us();
  for (int index = 0; index < self->batches; index++) {
    for (int round = index * self->batch; round < (index + 1) * self->batch; round++)
      self->round(self, round);
    double now = now_us();
    self->times[self->taken++] = (now - before) / self->batch / self->legs;
    before = now;
  }
}

int main(int count, char **arguments) {
  REQUIRE(count > 2);
  int passes = atoi(arguments[1]), ranks;
  trial trials[count - 2];
  MPI_Init(NULL, NULL);
  MPI_Comm_rank(WORLD, &rank);
  MPI_Comm_size(WORLD, &ranks);
  REQUIRE(ranks == 2);
  peer = 1 - rank;
  for (int i = 0; i < count - 2; i++)
    prepare(&trials[i], arguments[i + 2], passes);
  for (int pass = passes == 0 ? -1 : -WARM_UP_PASSES; pass < passes; pass++) {
    for (trial *self = trials; self < trials + count - 2; self++) {
      if (pass == 0)
        self->taken = 0;
      MPI_Sendrecv(NULL, 0, MPI_BYTE, peer, SYNC, NULL, 0, MPI_BYTE, peer, SYNC, WORLD,
                   MPI_STATUS_IGNORE);
      run(self);
    }
  }
  for (trial *self = trials; rank == 0 && self < trials + count - 2; self++) {
    printf("{\"pattern\":\"%s\",", self->word);
    print_times(self->times, self->taken);
  }
  return MPI_Finalize();
}
