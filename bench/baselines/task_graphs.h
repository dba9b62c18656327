// The graphs and the measure of src/bench/task_graphs.ts, for runtimes in C.
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { STENCIL, FFT, ALL_TO_ALL, GRAPHS };
enum { MOST_WORK = 1 << 18, LEAST_WORK = 1 << 4, MAX_WIDTH = 64 };
static const char *const GRAPH_NAMES[] = {"stencil", "fft", "all_to_all"};
static const double EFFICIENT = 0.5;

typedef struct {
  int kind, width, steps, work;
} Graph;

// Runs a graph, fills in its last row, and gives the microseconds that it took.
typedef double Run(Graph graph, uint32_t *row);

static double now_us(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1e6 + time.tv_nsec / 1e3;
}

static bool reads(Graph graph, int step, int column, int other) {
  int distance = abs(other - column), levels = 1;
  if (step == 0)
    return false;
  if (graph.kind != FFT)
    return graph.kind == ALL_TO_ALL || distance <= 1;
  while (1 << levels < graph.width)
    levels++;
  return distance == 0 || distance == 1 << ((step - 1) % levels);
}

static uint32_t point_value(Graph graph, int step, int column, const uint32_t *before) {
  uint32_t value = step * graph.width + column;
  for (int other = 0; other < graph.width; other++)
    if (reads(graph, step, column, other))
      value = value * 31 + before[other];
  for (int left = graph.work; left > 0; left--)
    value = (value ^ (value >> 15)) * 1664525 + 1;
  return value;
}

static double run_serially(Graph graph, uint32_t *row) {
  uint32_t next[MAX_WIDTH];
  double began = now_us();
  for (int step = 0; step < graph.steps; step++) {
    for (int column = 0; column < graph.width; column++)
      next[column] = point_value(graph, step, column, row);
    memcpy(row, next, graph.width * sizeof *row);
  }
  return now_us() - began;
}

static double run_checked(Run *run, Graph graph, const uint32_t *expected) {
  uint32_t row[MAX_WIDTH] = {0};
  double elapsed = run(graph, row);
  if (memcmp(row, expected, graph.width * sizeof *row) == 0)
    return elapsed;
  fprintf(stderr, "the %s came out wrong\n", GRAPH_NAMES[graph.kind]);
  exit(1);
}

static void measure_graphs(Run *run, int width, int steps, bool prints) {
  if (width > MAX_WIDTH || steps < 1) {
    fprintf(stderr, "give a number of steps, and at most %d workers\n", MAX_WIDTH);
    exit(2);
  }
  for (int kind = 0; kind < GRAPHS; kind++) {
    double metg = INFINITY, unit_us = 0, larger_us = 0, larger_efficiency = 0;
    for (int work = MOST_WORK; work >= LEAST_WORK; work /= 2) {
      Graph graph = {kind, width, steps, work};
      uint32_t expected[MAX_WIDTH] = {0};
      double serial_us = run_serially(graph, expected);
      if (unit_us == 0)
        unit_us = serial_us / steps / width / work;
      double task_us = run_checked(run, graph, expected) / steps;
      double efficiency = unit_us * work / task_us, found = INFINITY;
      if (efficiency >= EFFICIENT)
        found = task_us;
      else if (larger_efficiency >= EFFICIENT)
        found = task_us +
                (EFFICIENT - efficiency) / (larger_efficiency - efficiency) * (larger_us - task_us);
      if (found < metg)
        metg = found;
      larger_us = task_us;
      larger_efficiency = efficiency;
    }
    if (!prints)
      continue;
    printf("{\"graph\": \"%s\", \"metg_us\": ", GRAPH_NAMES[kind]);
    if (isinf(metg))
      printf("\"never\"}\n");
    else
      printf("%.3f}\n", metg);
  }
}
