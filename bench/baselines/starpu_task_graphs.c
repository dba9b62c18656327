// Task Bench's graphs in StarPU, with a column for each CPU worker: `starpu_task_graphs STEPS`.
// StarPU infers the dependencies from the data that each task reads and writes.
#include <starpu.h>

#include "task_graphs.h"

static void point(void *buffers[], void *packed) {
  Graph graph;
  int step, column, count = 1;
  uint32_t before[MAX_WIDTH];
  starpu_codelet_unpack_args(packed, &graph, &step, &column);
  for (int other = 0; other < graph.width; other++)
    if (reads(graph, step, column, other))
      before[other] = *(uint32_t *)STARPU_VARIABLE_GET_PTR(buffers[count++]);
  *(uint32_t *)STARPU_VARIABLE_GET_PTR(buffers[0]) = point_value(graph, step, column, before);
}

static struct starpu_codelet codelet = {.cpu_funcs = {point}, .nbuffers = STARPU_VARIABLE_NBUFFERS};

static void submit(Graph graph, int step, int column, starpu_data_handle_t rows[2][MAX_WIDTH]) {
  struct starpu_data_descr data[MAX_WIDTH + 1] = {{rows[step % 2][column], STARPU_W}};
  int count = 1;
  for (int other = 0; other < graph.width; other++)
    if (reads(graph, step, column, other))
      data[count++] = (struct starpu_data_descr){rows[1 - step % 2][other], STARPU_R};
  int error = starpu_task_insert(&codelet, STARPU_DATA_MODE_ARRAY, data, count, STARPU_VALUE,
                                 &graph, sizeof graph, STARPU_VALUE, &step, sizeof step,
                                 STARPU_VALUE, &column, sizeof column, 0);
  STARPU_CHECK_RETURN_VALUE(error, "starpu_task_insert");
}

static double run(Graph graph, uint32_t *row) {
  uint32_t values[2][MAX_WIDTH] = {{0}};
  starpu_data_handle_t rows[2][MAX_WIDTH];
  for (int half = 0; half < 2; half++)
    for (int column = 0; column < graph.width; column++)
      starpu_variable_data_register(&rows[half][column], STARPU_MAIN_RAM,
                                    (uintptr_t)&values[half][column], sizeof(uint32_t));
  double began = now_us();
  for (int step = 0; step < graph.steps; step++)
    for (int column = 0; column < graph.width; column++)
      submit(graph, step, column, rows);
  starpu_task_wait_for_all();
  double elapsed = now_us() - began;
  for (int half = 0; half < 2; half++)
    for (int column = 0; column < graph.width; column++)
      starpu_data_unregister(rows[half][column]);
  memcpy(row, values[(graph.steps - 1) % 2], graph.width * sizeof *row);
  return elapsed;
}

int main(int argc, char **argv) {
  int error = starpu_init(NULL);
  STARPU_CHECK_RETURN_VALUE(error, "starpu_init");
  measure_graphs(run, starpu_cpu_worker_get_count(), argc > 1 ? atoi(argv[1]) : 0, true);
  starpu_shutdown();
}
