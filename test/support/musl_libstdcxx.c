// Bun's musl build needs a libstdc++, and Debian has only glibc's. This is what that one lacks.
#include <stdint.h>
#include <sys/random.h>

char __libc_single_threaded;

uint32_t arc4random(void) {
  uint32_t number = 0;
  getrandom(&number, sizeof number, 0);
  return number;
}

// Only unwinding asks, and Bun throws no C++ exception.
int _dl_find_object(void *address, void *result) {
  (void)address, (void)result;
  return -1;
}
