// What the baselines in C share: arguments, timing and output.
// Each takes `<test> <iterations> <size>...` and prints a line of JSON for each size.
#ifndef BASELINE_MEASURE_H
#define BASELINE_MEASURE_H

#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define REQUIRE(condition) ((condition) ? (void)0 : give_up(#condition))

// The clock is read once for BATCH rounds, so that reading it does not show in the median.
enum { BATCH = 10, WINDOW = 64, FIRST_SIZE = 3 };

typedef void (*round_function)(size_t size);

static int rank;

static inline void give_up(const char *condition) {
  fprintf(stderr, "baseline: failed: %s\n", condition);
  exit(1);
}

static inline double now_us(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

static inline int compare_times(const void *a, const void *b) {
  return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b);
}

// Ends a line of JSON.
static inline void print_times(double *times, long count) {
  double sum = 0;
  for (long i = 0; i < count; i++)
    sum += times[i];
  qsort(times, count, sizeof *times, compare_times);
  printf("\"mean_us\":%.5f,\"median_us\":%.5f,\"p99_us\":%.5f}\n", sum / count, times[count / 2],
         times[count * 99 / 100]);
}

// A round counts as `legs` operations: 2 for a round trip.
static inline void measure_latency(round_function round, int legs, long iterations, size_t size) {
  long batches = (iterations + BATCH - 1) / BATCH;
  double *times = malloc(batches * sizeof *times);
  REQUIRE(times);
  for (long i = 0; i < (iterations + 9) / 10; i++)
    round(size);
  for (long batch = 0; batch < batches; batch++) {
    double start = now_us();
    for (int i = 0; i < BATCH; i++)
      round(size);
    times[batch] = (now_us() - start) / BATCH / legs;
  }
  if (rank == 0) {
    printf("{\"size\":%zu,", size);
    print_times(times, batches);
  }
  free(times);
}

// A round is a window of messages.
static inline void measure_rate(round_function round, long iterations, size_t size) {
  for (long i = 0; i < (iterations + 9) / 10; i++)
    round(size);
  double start = now_us();
  for (long i = 0; i < iterations; i++)
    round(size);
  if (rank == 0)
    printf("{\"size\":%zu,\"per_second\":%.0f}\n", size,
           iterations * WINDOW * 1e6 / (now_us() - start));
}

// Checks the arguments, and returns the largest size.
static inline size_t largest_size(int count, char **arguments) {
  REQUIRE(count > FIRST_SIZE && atol(arguments[2]) > 0);
  long largest = 0;
  for (int i = FIRST_SIZE; i < count; i++) {
    REQUIRE(atol(arguments[i]) >= 0);
    if (atol(arguments[i]) > largest)
      largest = atol(arguments[i]);
  }
  return largest;
}

static inline void measure_pingpong(round_function round, int count, char **arguments) {
  REQUIRE(strcmp(arguments[1], "pingpong") == 0);
  for (int i = FIRST_SIZE; i < count; i++)
    measure_latency(round, 2, atol(arguments[2]), atol(arguments[i]));
}

static inline char *touched_buffer(size_t size) {
  void *buffer;
  REQUIRE(posix_memalign(&buffer, 4096, size + 1) == 0);
  return memset(buffer, 1, size + 1);
}

// Becomes ranks 0 and 1, each on a core of its own, and returns a socket between them.
static inline int fork_pair(void) {
  int ends[2];
  cpu_set_t allowed, own;
  REQUIRE(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends) == 0);
  REQUIRE(sched_getaffinity(0, sizeof allowed, &allowed) == 0 && CPU_COUNT(&allowed) >= 2);
  pid_t child = fork();
  REQUIRE(child >= 0);
  if ((rank = child == 0))
    prctl(PR_SET_PDEATHSIG, SIGTERM);
  CPU_ZERO(&own);
  for (int core = 0, seen = 0; !CPU_COUNT(&own); core++)
    if (CPU_ISSET(core, &allowed) && seen++ == rank)
      CPU_SET(core, &own);
  REQUIRE(sched_setaffinity(0, sizeof own, &own) == 0);
  close(ends[1 - rank]);
  return ends[rank];
}

static inline void exchange(int pair, const void *own, size_t size, void *other, size_t capacity) {
  REQUIRE(write(pair, own, size) > 0 && read(pair, other, capacity) > 0);
}

// Keeps the library moving until the other rank is here too.
static inline void meet(int pair, void (*progress)(void)) {
  char byte = 0;
  REQUIRE(write(pair, &byte, 1) == 1);
  while (recv(pair, &byte, 1, MSG_DONTWAIT) < 0)
    progress();
}

// The exit code of the pair.
static inline int join_pair(void) {
  int status = 0;
  return rank == 0 && (wait(&status) < 0 || status != 0);
}

#endif
