// What the files of the base library share. Addresses and sizes cross the FFI as doubles.
#ifndef LCI_BASE_H
#define LCI_BASE_H

#include "../backend.h"
#include <time.h>

extern const lci_backend lci_shm_backend;

// The process-wide heap, as 32-bit words. A record is the index of its first word.
extern int32_t *lci_heap;
int32_t lci_heap_take(int32_t words);

// The descriptor of the arena's index, or -1.
int lci_arena_fd(void);
// Makes the calling thread's shared memory private, since its arrays may soon be freed.
void lci_arena_retire(void);

// The calls of the message path, which node_calls.c also gives to Node.
double lci_address_of(const void *view);
void lci_copy_in(char *view, double offset, double from, double size);
void lci_copy_out(double to, const char *view, double offset, double size);
void lci_copy_between(char *to, double to_offset, const char *from, double offset, double size);
void lci_copy(double to, double from, double size);
double lci_allocate(double from, double size);
void lci_free(double block);
void lci_copy_strided(char *to, double to_offset, double to_stride, const char *from,
                      double from_offset, double from_stride, double size, double count);
void lci_atomic(double address, int code, double operands);
void lci_accumulate(double address, int code, double operands, double size);
void lci_reduce(int type, int op, char *target, double target_offset, char *left,
                double left_offset, char *right, double right_offset, double size);
int lci_endpoint_pending(double endpoint);
int lci_endpoint_poll(double endpoint, int32_t events, int capacity);
double lci_link_map(double endpoint, double link, int region, double offset, double size);
int lci_link_inject(double endpoint, double link, int word, int tag_low, int tag_high, int target,
                    const char *view, double offset, int size);
int lci_link_send(double endpoint, double link, int32_t record);
int lci_link_transfer(double endpoint, double link, int writes, double local, double region,
                      double key, int key_size, double offset, double size, int context);
double lci_region_register(double endpoint, double base, double size, int access);
void lci_region_deregister(double endpoint, double region);
int lci_region_key(double endpoint, double region, double out);
void lci_thread_wake(int32_t record);
void lci_thread_yield(void);

void lci_endpoint_close(double endpoint);
void lci_thread_abandon(void);

int lci_process_journal(void);
// Starts a detached thread that takes no signal.
void lci_process_start_helper(void *(*body)(void *), void *argument);
int lci_socket_send(int fd, const char *bytes, int size, int wait_ms);
int lci_socket_receive(int fd, char *bytes, int capacity, int wait_ms);
int lci_directory_sync(void);

// Keeps all earlier loads before later loads, and all earlier stores before later stores. x64
// does that by itself.
static inline void lci_keep_order(void) {
#ifdef __x86_64__
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
#else
  __atomic_thread_fence(__ATOMIC_SEQ_CST);
#endif
}

static inline void *lci_pointer(double address) { return (void *)(intptr_t)address; }
static inline double lci_number(const void *pointer) { return (double)(intptr_t)pointer; }

static inline int64_t lci_now_ns(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000000000LL + now.tv_nsec;
}

#endif
