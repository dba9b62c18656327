// Copies, and blocks of memory that TypeScript knows only by address.
#include "base.h"
#include <stdlib.h>
#include <string.h>

LCI_EXPORT double lci_address_of(const void *view) { return lci_number(view); }

LCI_EXPORT void lci_copy_in(char *view, double offset, double from, double size) {
  memcpy(view + (int64_t)offset, lci_pointer(from), (int64_t)size);
}

LCI_EXPORT void lci_copy_out(double to, const char *view, double offset, double size) {
  memmove(lci_pointer(to), view + (int64_t)offset, (int64_t)size);
}

LCI_EXPORT void lci_copy_between(char *to, double to_offset, const char *from, double offset,
                                 double size) {
  memmove(to + (int64_t)to_offset, from + (int64_t)offset, (int64_t)size);
}

LCI_EXPORT void lci_copy(double to, double from, double size) {
  memmove(lci_pointer(to), lci_pointer(from), (int64_t)size);
}

// A new block, filled from `from` unless that is 0. Returns 0 when memory is short.
LCI_EXPORT double lci_allocate(double from, double size) {
  void *block = malloc((int64_t)size);
  if (block && from != 0)
    memcpy(block, lci_pointer(from), (int64_t)size);
  return lci_number(block);
}

LCI_EXPORT void lci_free(double block) { free(lci_pointer(block)); }

#define COPY_EACH(bytes)                                                                           \
  for (; left > 0; left--, to += to_step, from += from_step)                                       \
  memcpy(to, from, bytes)

// `count` blocks of `size` bytes. For the usual sizes the compiler makes a copy one load and store.
LCI_EXPORT void lci_copy_strided(char *to, double to_offset, double to_stride, const char *from,
                                 double from_offset, double from_stride, double size,
                                 double count) {
  int64_t left = count, bytes = size, to_step = to_stride, from_step = from_stride;
  to += (int64_t)to_offset;
  from += (int64_t)from_offset;
  if (bytes == 4)
    COPY_EACH(4);
  else if (bytes == 8)
    COPY_EACH(8);
  else if (bytes == 16)
    COPY_EACH(16);
  else
    COPY_EACH(bytes);
}
