// What the files of the base library share. Addresses and sizes cross the FFI as doubles.
#ifndef LCI_BASE_H
#define LCI_BASE_H

#include "../backend.h"
#include <time.h>

extern const lci_backend lci_shm_backend;

// The process-wide heap, as 32-bit words. A record is the index of its first word.
extern int32_t *lci_heap;
int32_t lci_heap_take(int32_t words);

// The descriptor of the file behind alloc_memory, or -1.
int lci_arena_fd(void);
// Makes the calling thread's shared memory private, since its arrays may soon be freed.
void lci_arena_retire(void);

void lci_endpoint_close(double endpoint);
void lci_thread_abandon(void);

int lci_process_journal(void);
// Starts a detached thread that takes no signal.
void lci_process_start_helper(void *(*body)(void *), void *argument);
int lci_socket_send(int fd, const char *bytes, int size, int wait_ms);
int lci_socket_receive(int fd, char *bytes, int capacity, int wait_ms);
int lci_directory_sync(void);

static inline void *lci_pointer(double address) { return (void *)(intptr_t)address; }
static inline double lci_number(const void *pointer) { return (double)(intptr_t)pointer; }

static inline int64_t lci_now_ns(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000000000LL + now.tv_nsec;
}

#endif
