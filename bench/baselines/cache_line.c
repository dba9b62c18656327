// The hardware's limit: a counter that crosses between two cores, in one cache line each way.
#include "measure.h"
#include <stdint.h>
#include <sys/mman.h>

static struct { _Alignas(128) uint64_t count; } * lines;

static void bounce(size_t size) {
  (void)size;
  static uint64_t count;
  count++;
  if (rank == 0)
    __atomic_store_n(&lines[1].count, count, __ATOMIC_RELEASE);
  while (__atomic_load_n(&lines[rank].count, __ATOMIC_ACQUIRE) != count)
    continue;
  if (rank == 1)
    __atomic_store_n(&lines[0].count, count, __ATOMIC_RELEASE);
}

int main(int count, char **arguments) {
  REQUIRE(largest_size(count, arguments) <= sizeof lines->count);
  lines = mmap(NULL, 2 * sizeof *lines, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  REQUIRE(lines != MAP_FAILED);
  fork_pair();
  measure_pingpong(bounce, count, arguments);
  return join_pair();
}
