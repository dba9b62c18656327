// One heap for all threads of the process, where TypeScript keeps its records.
#include "base.h"
#include <pthread.h>
#include <string.h>
#include <sys/mman.h>

enum {
  HEAP_WORDS = 1 << 29,
  TOP = 1,         // the word that tells TypeScript how far its views must reach
  FIRST_BLOCK = 64 // the words before it are TypeScript's roots
};

int32_t *lci_heap;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int32_t free_blocks[32];

LCI_EXPORT double lci_heap_open(void) {
  pthread_mutex_lock(&mutex);
  if (!lci_heap) {
    void *memory = mmap(NULL, HEAP_WORDS * sizeof(int32_t), PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (memory != MAP_FAILED) {
      lci_heap = memory;
      lci_heap[TOP] = FIRST_BLOCK;
    }
  }
  pthread_mutex_unlock(&mutex);
  return lci_number(lci_heap);
}

// A zeroed block, or 0 if the heap is full. `words` is a power of two, at least 64.
LCI_EXPORT int32_t lci_heap_take(int32_t words) {
  int32_t *list = &free_blocks[__builtin_ctz(words)];
  pthread_mutex_lock(&mutex);
  int32_t block = *list;
  if (block) {
    *list = lci_heap[block];
    memset(&lci_heap[block], 0, words * sizeof(int32_t));
  } else if (words < HEAP_WORDS - lci_heap[TOP]) {
    block = lci_heap[TOP];
    __atomic_store_n(&lci_heap[TOP], block + words, __ATOMIC_RELEASE);
  }
  pthread_mutex_unlock(&mutex);
  return block;
}

LCI_EXPORT void lci_heap_give(int32_t block, int32_t words) {
  int32_t *list = &free_blocks[__builtin_ctz(words)];
  pthread_mutex_lock(&mutex);
  lci_heap[block] = *list;
  *list = block;
  pthread_mutex_unlock(&mutex);
}
