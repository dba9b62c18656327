// MPI in C: pingpong and rate.
// BASELINE_THREAD_MULTIPLE=1 asks for MPI_THREAD_MULTIPLE.
#include "measure.h"
#include <mpi.h>

static char *outgoing, *incoming;

static void pingpong(size_t size) {
  if (rank == 0)
    MPI_Send(outgoing, size, MPI_BYTE, 1, 0, MPI_COMM_WORLD);
  MPI_Recv(incoming, size, MPI_BYTE, 1 - rank, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
  if (rank == 1)
    MPI_Send(outgoing, size, MPI_BYTE, 0, 0, MPI_COMM_WORLD);
}

// As in the OSU benchmarks, a window shares one buffer and is answered by one message.
static void window(size_t size) {
  MPI_Request requests[WINDOW];
  for (int i = 0; i < WINDOW; i++) {
    if (rank == 0)
      MPI_Isend(outgoing, size, MPI_BYTE, 1, 0, MPI_COMM_WORLD, &requests[i]);
    else
      MPI_Irecv(incoming, size, MPI_BYTE, 0, 0, MPI_COMM_WORLD, &requests[i]);
  }
  MPI_Waitall(WINDOW, requests, MPI_STATUSES_IGNORE);
  if (rank == 0)
    MPI_Recv(incoming, 0, MPI_BYTE, 1, 1, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
  else
    MPI_Send(outgoing, 0, MPI_BYTE, 0, 1, MPI_COMM_WORLD);
}

int main(int count, char **arguments) {
  size_t largest = largest_size(count, arguments);
  const char *test = arguments[1], *multiple = getenv("BASELINE_THREAD_MULTIPLE");
  int wanted = multiple && *multiple == '1' ? MPI_THREAD_MULTIPLE : MPI_THREAD_SINGLE, given, ranks;
  MPI_Init_thread(NULL, NULL, wanted, &given);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  REQUIRE(given >= wanted && ranks == 2);
  outgoing = touched_buffer(largest);
  incoming = touched_buffer(largest);
  if (!strcmp(test, "rate")) {
    for (int i = FIRST_SIZE; i < count; i++)
      measure_rate(window, atol(arguments[2]), atol(arguments[i]));
  } else {
    measure_pingpong(pingpong, count, arguments);
  }
  return MPI_Finalize();
}
