// What same-host peers see of a process's alloc_memory: an index, in a nameless file of its own.
//
// A position in the arena is never used twice, so a stale handle or view cannot reach newer memory.
// Files must still not grow for ever, under `ulimit -f`. So each holds one range of positions, and
// is closed once all its memory is freed.
#ifndef LCI_ARENA_H
#define LCI_ARENA_H

#include <stdint.h>

enum { ARENA_FILES = 1024, ARENA_REGIONS = 1 << 16 };

typedef struct {
  int64_t start, end;
  int32_t fd, spans; // the place is free while `end` is 0
} arena_file;

typedef struct {
  arena_file files[ARENA_FILES];
  uint32_t live[ARENA_REGIONS]; // the id of each registered region, at that id modulo their number
} arena_index;

#endif
