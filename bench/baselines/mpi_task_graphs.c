// Task Bench's graphs in hand-written MPI, with a column for each rank: `mpi_task_graphs STEPS`.
#include <mpi.h>

#include "task_graphs.h"

static int me;

static double run(Graph graph, uint32_t *row) {
  MPI_Request requests[2 * MAX_WIDTH];
  MPI_Barrier(MPI_COMM_WORLD);
  double began = now_us();
  for (int step = 0; step < graph.steps; step++) {
    int count = 0;
    for (int other = 0; other < graph.width; other++) {
      if (other == me)
        continue;
      if (reads(graph, step, me, other))
        MPI_Irecv(&row[other], 1, MPI_UINT32_T, other, 0, MPI_COMM_WORLD, &requests[count++]);
      if (reads(graph, step, other, me))
        MPI_Isend(&row[me], 1, MPI_UINT32_T, other, 0, MPI_COMM_WORLD, &requests[count++]);
    }
    MPI_Waitall(count, requests, MPI_STATUSES_IGNORE);
    row[me] = point_value(graph, step, me, row);
  }
  MPI_Allgather(MPI_IN_PLACE, 1, MPI_UINT32_T, row, 1, MPI_UINT32_T, MPI_COMM_WORLD);
  return now_us() - began;
}

int main(int argc, char **argv) {
  int width;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &me);
  MPI_Comm_size(MPI_COMM_WORLD, &width);
  measure_graphs(run, width, argc > 1 ? atoi(argv[1]) : 0, me == 0);
  MPI_Finalize();
}
