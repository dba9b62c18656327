// The baseline of `lci bench pingpong`: 8 bytes, timed in the same batches. Prints the median
// one-way latency in microseconds.
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

enum { BATCH = 100, WARM_UP = 100, BATCHES = 1000 };

static int compare(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

int main(int argc, char **argv) {
  static double samples[BATCHES];
  char outbox[8] = {0}, inbox[8];
  int me;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &me);
  for (int batch = -WARM_UP; batch < BATCHES; batch++) {
    double start = MPI_Wtime();
    for (int round = 0; round < BATCH; round++) {
      outbox[0] = round;
      if (me == 0)
        MPI_Send(outbox, 8, MPI_BYTE, 1, 0, MPI_COMM_WORLD);
      MPI_Recv(inbox, 8, MPI_BYTE, 1 - me, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
      if (me == 1)
        MPI_Send(outbox, 8, MPI_BYTE, 0, 0, MPI_COMM_WORLD);
      if (inbox[0] != outbox[0])
        MPI_Abort(MPI_COMM_WORLD, 1);
    }
    if (batch >= 0)
      samples[batch] = (MPI_Wtime() - start) * 1e6 / (2 * BATCH);
  }
  qsort(samples, BATCHES, sizeof *samples, compare);
  if (me == 0)
    printf("%f\n", samples[BATCHES / 2]);
  return MPI_Finalize();
}
